"""A mission's margins in words, from their summary."""

from collections.abc import Iterator

from gcnet.report.flight_text import Summary, amount, table, wrapped

HEADINGS = ("Lost at", "Interval", "First limit", "With no alarm counted", "Misses announced")


def size_text(margin: Summary, factor: float) -> str:
    if margin["unit"] == "s":
        return amount(factor * margin["size"], "s")
    return amount(factor, "%") if margin["name"].endswith("actuators") else f"{amount(factor, '')} ×"


def lost_text(margin: Summary, key: str = "factor") -> str:
    low, _ = margin["interval"]
    if margin[key] is None:
        return f"beyond {size_text(margin, low)}" if low is not None and margin["factor"] is None else "not reached"
    return size_text(margin, margin[key]) if margin[key] else "even without it"


def rows_of(margins: list[Summary]) -> Iterator[list[str]]:
    """Each margin's name, and a cell for each of the `HEADINGS`."""
    for each in margins:
        low, high = (None if end is None else size_text(each, end) for end in each["interval"])
        interval = f"{low} to {high}" if low and high else f"under {high}" if high else f"over {low}" if low else "-"
        alarms, apart = each["alarms"], each["factor_to_a_miss"] != each["factor"]
        announced = f"{alarms['announced']:,} of {alarms['missed_a_limit']:,}" if alarms["missed_a_limit"] else "-"
        to_a_miss = lost_text(each, "factor_to_a_miss") if apart else "the same"
        yield [each["name"], lost_text(each), interval, each["limited_by"] or "-", to_a_miss, announced]


def method_text(summary: Summary) -> str:
    drifts = [each["unit"][2:] for each in summary["undeclared"] if each["unit"].startswith("×")]
    return (
        f"The size of one error at a time at which under {100 * summary['probability']:g}% of the flights succeed, "
        f"from {summary['flights']:,} flights. Counts show each end of an interval at "
        f"{100 * summary['confidence']:g}% confidence." + "".join(f" Drift is a multiple of {of}." for of in drifts)
    )


def alarm_text(summary: Summary) -> str:
    declared, stressed = summary["alarms"], [each["alarms"] for each in (*summary["margins"], *summary["undeclared"])]
    missed, announced = (sum(each[key] for each in stressed) for key in ("missed_a_limit", "announced"))
    own = f", {declared['announced']:,} of them with an alarm" * bool(declared["missed_a_limit"])
    return (
        f"Under the declared errors, {declared['false']:,} of {declared['flights']:,} flights raised a false alarm, "
        f"and {declared['missed_a_limit']:,} broke a limit{own}. Under larger ones, an alarm came in {announced:,} of "
        f"the {missed:,} flights that broke a limit."
    )


def margins_text(summary: Summary) -> str:
    rows = list[list[str]]()
    for title, key in (("Declared", "margins"), ("Not declared", "undeclared")):
        own = [[f"  {name}", *cells] for name, *cells in rows_of(summary[key])]
        rows += [[title, *(HEADINGS if not rows else [""] * len(HEADINGS))], *own] * bool(own)
    lacking = [f"  {text}." for text in summary["not_modelled"]]
    texts = [wrapped(method_text(summary)), "", *table(rows), "", wrapped(alarm_text(summary)), "", "Not modelled"]
    return "\n".join([*texts, *lacking])
