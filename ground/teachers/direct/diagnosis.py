"""Why the direct solver found no flight. Each cause is checked by solving without it, or else given as a guess."""

from dataclasses import replace

from gcnet.ground.teachers.direct.formulation import Flight
from gcnet.ground.teachers.direct.search import attempt
from gcnet.ground.teachers.direct.transcription import Terms, Transcription

STRENGTHS = (1.25, 2.0, 5.0)  # times the actuators' own
LONGER = 2.5  # times the time allowed


def explain(transcription: Transcription, guesses: list[Flight], terms: Terms) -> str:
    model = transcription.form.model
    cause = _checked_cause(transcription, guesses[:2], terms) or (
        "Nor was one found without the limits, with stronger actuators or with more time, so the cause is not known. "
        "A guess, which gcnet has not checked: "
        "a value has the wrong unit or sign, the controls cannot steer a state that the ending fixes, "
        "or the dynamics have a jump."
    )
    return f"{model.name}: no flight was found from the nominal start. {cause}"


def _checked_cause(transcription: Transcription, guesses: list[Flight], terms: Terms) -> str | None:
    form, model = transcription.form, transcription.form.model

    def solved(stretch: float = 1.0, **changes: object) -> Flight | None:
        changed = replace(terms, **changes)  # type: ignore[arg-type]
        tried = (attempt(transcription, replace(guess, times=stretch * guess.times), changed) for guess in guesses)
        return next(filter(None, tried), None)

    def figures(flight: Flight) -> str:
        cost = "" if model.cost.name == "time" else f" and {flight.cost:,.5g} {model.cost.unit} of {model.cost.name}"
        return f"takes {flight.duration:,.4g} s{cost}"

    names = list(dict.fromkeys(limit.name for limit in (*form.path, *form.end) if limit.name not in ("", "launch")))
    if "dry_mass" in names and (flight := solved(waived=["dry_mass"])):
        return (
            f"There is too little propellant: without `dry_mass`, the best flight {figures(flight)}. Lower `dry_mass`."
        )
    # Without its limits at the end, a model has nothing to reach, and any flight would do.
    optional = [name for name in names if form.ends_exactly or name in [each.name for each in form.path]]
    loose = solved(waived=optional) if optional else None
    if loose and (culprits := {name: one for name in optional if (one := solved(waived=[name]))}):
        found = ", and ".join(f"without `{name}` there is one that {figures(one)}" for name, one in culprits.items())
        if list(culprits) == ["ground"]:
            return (
                f"The ground seems to be in the way: {found}, and passes below it. Start higher or slower, or add "
                "thrust. If the ground is lower, or there is none, state `ground_depth` or `ground` in [requirements]."
            )
        which = "it" if len(culprits) == 1 else "one"
        return f"A limit seems to be in the way: {found}. Loosen {which}, or move the start."
    if model.duration:
        longer = LONGER * model.duration
        if flight := solved(LONGER, longest=longer, duration=longer if form.timed else None):
            return f"The {model.duration:,.4g} s allowed seem too short: there is a flight that {figures(flight)}."
    for strength in STRENGTHS:
        if flight := solved(strength=strength):
            subject = "The engine seems" if model.engine else "The controls seem"
            return (
                f"{subject} too weak for this start: {strength:g} times as strong, there is a flight that "
                f"{figures(flight)}. Check the start's speed and distance, and the units."
            )
    if loose:
        listed = ", ".join(f"`{name}`" for name in optional)
        return f"Several limits seem to be in the way: without all of {listed} there is a flight that {figures(loose)}."
    if culprits := {name: one for name in names if name not in optional and (one := solved(waived=[name]))}:
        listed = " or ".join(f"`{name}`" for name in culprits)
        return f"There is one without {listed}, so the limits at the end may contradict each other, or be out of reach."
    return None
