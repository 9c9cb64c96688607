"""Why the direct solver found no flight. Each cause is checked by solving without it, or else given as a guess."""

from dataclasses import replace
from typing import Any

from gcnet.ground.teachers.direct.formulation import Flight
from gcnet.ground.teachers.direct.ipopt import Start
from gcnet.ground.teachers.direct.meshing import MOST_DRIFT, mended
from gcnet.ground.teachers.direct.search import Search
from gcnet.ground.teachers.direct.transcription import Terms

STRENGTHS = (1.25, 2.0, 5.0)  # times the actuators' own
LONGER = 2.5  # times the time allowed


class Diagnosis:
    """Each flight of a changed problem is also a new guess for the search, which may so find a solution after all.

    `lacking` says whether the cause is a lack of propellant, time or strength, which no other method could make up.
    """

    def __init__(self, search: Search, guesses: list[Flight], work: float) -> None:
        self.search, self.guesses, self.lacking = search, [guesses[0], *search.short[:1], *guesses[1:]][:2], False
        self._recovered, self._flights = False, dict[str, Flight | None]()
        transcription, self.model = search.transcription, search.transcription.form.model
        unfinished, tried, transcription.most_work = transcription.unfinished, search.tried, transcription.work + work
        search.found = []
        self._solved(rounding=0.01)
        if not (cause := self._checked_cause()):
            checked = transcription.work < transcription.most_work
            cause = (
                "Nor was one found without the limits, with stronger actuators or with more time, so the "
                if checked
                else "The "
            ) + (
                "cause is not known. A guess, which gcnet has not checked: a value has the wrong unit or sign, the "
                "controls cannot steer a state that the ending fixes, or the dynamics have a jump."
            )
        if unfinished:
            cause += f" {unfinished} of the attempts ran out of iterations, so there may well be a flight."
        self.text = (
            f"{self.model.name}: no flight was found from the nominal start, from {tried} first guesses. {cause}"
        )
        transcription.most_work = float("inf")

    def _solved(self, stretch: float = 1.0, **changes: Any) -> Flight | None:
        if (key := repr(changes)) not in self._flights and not self._recovered:
            self._flights[key] = self._solve(stretch, replace(self.search.terms, **changes))
        return self._flights.get(key)

    def _solve(self, stretch: float, changed: Terms) -> Flight | None:
        search, transcription = self.search, self.search.transcription
        for guess in self.guesses:
            solution = transcription.solve_tightly(replace(guess, times=stretch * guess.times), changed, Start.STEADY)
            if solution and (flight := mended(transcription, solution, changed, MOST_DRIFT)):
                search.terms = replace(search.terms, rounding=changed.rounding)
                again = search.attempt(
                    replace(solution, times=solution.times / stretch) if changed.duration else solution
                )
                self._recovered = bool(again and mended(transcription, again, search.terms, MOST_DRIFT))
                search.found = [again] if again and self._recovered else []
                return flight
        return None

    def _figures(self, flight: Flight) -> str:
        name, unit = self.model.cost
        return f"takes {flight.duration:,.4g} s" + f" and {flight.cost:,.5g} {unit} of {name}" * (name != "time")

    def _checked_cause(self) -> str | None:
        form, model, solved, figures = self.search.transcription.form, self.model, self._solved, self._figures
        names = list(dict.fromkeys(limit.name for limit in (*form.path, *form.end) if limit.name not in ("", "launch")))
        if "dry_mass" in names and (flight := solved(waived=["dry_mass"])):
            self.lacking = True
            return f"There is too little propellant: without `dry_mass`, the best flight {figures(flight)}. Lower it."
        # Without its limits at the end, a model has nothing to reach, and any flight would do.
        optional = [name for name in names if form.ends_exactly or name in [each.name for each in form.path]]
        loose = solved(waived=optional) if optional else None
        if loose and (culprits := {name: one for name in optional if (one := solved(waived=[name]))}):
            found = ", and ".join(
                f"without `{name}` there is one that {figures(one)}" for name, one in culprits.items()
            )
            if list(culprits) == ["ground"]:
                return (
                    f"The ground seems to be in the way: {found}, and passes below it. Start higher or slower, or "
                    "add thrust. If the ground is lower, or there is none, state `ground_depth` or `ground` in "
                    "[requirements]."
                )
            which = "it" if len(culprits) == 1 else "one"
            return f"A limit seems to be in the way: {found}. Loosen {which}, or move the start."
        if model.duration:
            longer = LONGER * model.duration
            flight = solved(LONGER, longest=longer, duration=longer if form.timed else None)
            if flight and flight.duration > model.duration:
                self.lacking = True
                return f"The {model.duration:,.4g} s allowed seem too short: there is a flight that {figures(flight)}."
        for strength in STRENGTHS:
            if flight := solved(strength=strength):
                self.lacking = True
                subject = "The engine seems" if model.engine else "The controls seem"
                return (
                    f"{subject} too weak for this start: {strength:g} times as strong, there is a flight that "
                    f"{figures(flight)}. Check the start's speed and distance, and the units."
                )
        if loose:
            listed = ", ".join(f"`{name}`" for name in optional)
            return f"Several limits seem to be in the way: without all of {listed} a flight {figures(loose)}."
        if culprits := {name: one for name in names if name not in optional and (one := solved(waived=[name]))}:
            listed = " or ".join(f"`{name}`" for name in culprits)
            return f"There is one without {listed}, so the limits at the end may conflict, or be out of reach."
        return None
