"""The report on a finished experiment."""

from functools import partial
from pathlib import Path
from typing import Any

from rankrl._report.design_words import factor_names, has_doses, interaction_words
from rankrl._report.export import controls_of
from rankrl._report.goals_file import settings_text
from rankrl._report.numbers import HEADINGS, percent
from rankrl._report.page import Page
from rankrl._report.pairwise import WINS_NOTE, levels_table, survival, times_of, wins_table
from rankrl._report.words import (
    answer,
    grouped_answer,
    likeliest_order,
    ranked_table,
    would_it_change,
)
from rankrl._results import Ranking, Rankings

_MOST_FEATURES_DRAWN = 20


def _title(result: Ranking) -> str:
    source = result.settings.get("data")
    return "Ranking of treatments" + (f": {Path(source).name}" if source not in (None, "-") else "")


def notebook_view(result: Ranking) -> str:
    page = Page()
    page.add("answer", answer(result))
    page.table(result._ranked_summary().head(60), HEADINGS)
    page.add("note", *result.notes)
    page.add("warning", *result.warnings)
    return page.fragment()


def ranking_page(result: Ranking, control: Any) -> str:
    from rankrl._report import figures
    from rankrl._report.drawing import MOST_SHOWN, height_for

    page, size = Page(), len(result.treatments)
    height = height_for(size)
    page.add("answer", answer(result))
    page.add("text", would_it_change(result))
    if goals := result.settings.get("goals"):
        page.add(
            "note", "Goals: " + "; ".join(f"{name}: {goal!r}" for name, goal in goals.items()) + "."
        )
    page.add("note", *result.notes)
    page.add("warning", *result.warnings)
    _overview(page, result, control)
    _design(page, result, "heading")
    _pairs(page, result, control, "heading")
    if size > MOST_SHOWN:
        page.add("note", f"The plots show the best {MOST_SHOWN} of the {size} treatments.")

    page.add("heading", "The likeliest rankings")
    page.add("text", likeliest_order(result))
    length = sum(min(len(str(name)), 22) + 3 for name in result.ranking[: 8 if size <= 8 else 3])
    bars = min(8, size * (size - 1)) * (0.3 + 0.2 * (length // 45))
    page.plot(partial(figures.rankings, result), "The likeliest orders", 1.2 + bars)
    _features(page, result)

    page.add("heading", "Ranks and indexes")
    page.plot(partial(figures.rank_probabilities, result), "Probability of each rank", height)
    page.plot(partial(figures.intervals, result), "Index intervals", height)
    page.add("heading", "Weights")
    page.add(
        "note",
        "A weight is a feature's share of a treatment's lead over the worst on each feature. It"
        " depends on where zero is put, so read it as a description and not as an estimate.",
    )
    page.plot(partial(figures.weights, result), "Weights", height + 0.4)
    if not (changes := result.sensitivity()).empty:
        page.add("heading", "Would the winner change?")
        page.plot(
            partial(figures.sensitivity, result), "Sensitivity", height_for(len(changes) // 3)
        )
        page.table(changes[["best", "p_best"]], {"best": "leader", **HEADINGS})

    page.add("heading", "Diagnostics")
    page.add("note", "R-hat should be at most 1.01, and the effective sample sizes at least 400.")
    table = result.diagnostics.sort_values("ess_bulk").head(8)
    page.add("note", "These are the eight treatments with the lowest ESS." if size > 8 else "")
    whole = table[["ess_bulk", "ess_tail"]].fillna(0).astype(int)
    page.table(whole.assign(r_hat=table["r_hat"].map("{:.3f}".format)), HEADINGS)
    _repeat(page, result)
    return page.html(_title(result))


def _overview(page: Page, result: Ranking, control: Any) -> None:
    page.table(ranked_table(result), HEADINGS)
    page.add(
        "note",
        "The index adds up the log-odds that a unit wins on each feature. Its 90% interval is"
        " relative to the average treatment. Win share is the share of comparisons won. P(Pareto)"
        " is the probability that no other treatment is better on every feature.",
    )
    if control is not None:
        page.add("subheading", f"Probability of being better than {control}")
        page.table(result.against(control), chances=True)


def _design(page: Page, result: Ranking, heading: str) -> None:
    from rankrl._report import design_figures
    from rankrl._report.drawing import height_for

    if has_doses(result):
        page.add(heading, "Against the dose")
        page.plot(partial(design_figures.dose_curve, result), "The index against the dose", 4)
        drawn = result.features[:_MOST_FEATURES_DRAWN] if len(result.features) > 1 else ()
        for feature in drawn if heading == "heading" else ():
            curve = partial(design_figures.dose_curve, result, feature=feature)
            page.plot(curve, f"{feature} against the dose", 3, half=not factor_names(result))
        page.add(
            "note",
            "Higher is nearer to the goal, also where the goal is a low value. Bands are relative"
            " to the average treatment. An open point has no units.",
        )
    if names := factor_names(result):
        page.add(heading, "Factor by factor")
        page.add("text", interaction_words(result))
        page.add("note", "Each level is averaged over all combinations of the other factors.")
        for name in names:
            page.table(levels := result.factor(name).sort_values("mean_rank"), HEADINGS)
            if heading == "heading":
                draw = partial(design_figures.factor, result, name)
                page.plot(draw, f"The levels of {name}", height_for(len(levels)))


def _pairs(page: Page, result: Ranking, control: Any, heading: str) -> None:
    """Without a control, only censored times and priorities get them, against the last."""
    features = result._compounds if control is None else result.features
    if not features or not result._has_plain_units:
        return
    against = next(
        x for x in result.ranking[::-1] if x in result._measured().tried().treatment.names
    )
    page.add(heading, f"Wins and losses against {against if control is None else control}")
    if control is None:
        page.add(
            "note", "That is the treatment ranked last, which flatters the rest. Name a control."
        )
    for feature in features[:_MOST_FEATURES_DRAWN]:
        page.add("subheading" if heading == "heading" else "text", str(feature))
        for table in wins_table, levels_table:
            if (
                found := table(result, against if control is None else control, feature)
            ) is not None:
                page.table(found)
    page.add("note", WINS_NOTE)
    for time in times_of(result)[:_MOST_FEATURES_DRAWN]:
        page.plot(partial(survival, result, time=time), f"Kaplan–Meier curves of {time}", 3.8)


def _features(page: Page, result: Ranking) -> None:
    from rankrl._report import figures
    from rankrl._report.drawing import height_for

    size, longest = len(result.treatments), max(len(str(name)) for name in result.treatments)
    half = size <= 8 and longest <= 12
    height = height_for(size) + 0.055 * min(longest, 26) * (not half or size * longest > 36)
    page.add("heading", "Feature by feature")
    if result._has_plain_units and len(result._compounds) < len(result.features):
        blocks = " It allows for the blocks as additive effects." * (
            result._measured().block is not None
        )
        page.add(
            "note",
            "Tukey's test compares raw means, whatever the goal, and assumes equal normal noise."
            f"{blocks} Treatments that share a letter do not differ at the 5% level.",
        )
    for feature in result.features[:_MOST_FEATURES_DRAWN]:
        chances = result.summary(feature)["p_best"]
        page.add("subheading", feature)
        page.add("text", f"Likeliest best: {chances.idxmax()} ({percent(chances.max())}).")
        if result._has_plain_units and feature not in result._compounds:
            page.plot(
                partial(figures.boxes, result, feature), f"Box plots of {feature}", height, half
            )
            page.plot(
                partial(figures.tukey, result, feature),
                f"Tukey's p-values for {feature}",
                height,
                half,
            )
        page.plot(
            partial(figures.prevailing, result, feature),
            f"Prevailing probabilities for {feature}",
            height,
            half,
        )
        if half:
            page.plot(
                partial(figures.intervals, result, feature=feature),
                f"Sub-index for {feature}",
                height,
                half,
            )
    if len(result.features) > _MOST_FEATURES_DRAWN:
        page.add(
            "note",
            f"Only the first {_MOST_FEATURES_DRAWN} features are drawn. The CSV tables have all.",
        )


def _repeat(page: Page, result: Ranking) -> None:
    page.add("heading", "To repeat this")
    if "treatment" in result.settings or "wide" in result.settings:
        page.add(
            "note",
            "Save these settings as goals.toml, and run: rankrl rank FILE --goals goals.toml",
        )
    page.code(settings_text(result.settings))


def grouped_page(grouped: Rankings[Ranking], control: Any) -> str:
    from rankrl._report import figures

    page, controls, first = Page(), controls_of(grouped, control), next(iter(grouped.values()))
    page.add("answer", grouped_answer(grouped))
    page.add("note", *grouped.notes)
    page.add("warning", *grouped._data_warnings)
    page.plot(partial(figures.rank_paths, grouped), "Mean rank in each group", 4)
    for group, result in grouped.items():
        page.add("heading", f"{first.settings['by']}: {group}")
        page.add("text", answer(result), would_it_change(result))
        page.add("warning", *result.warnings)
        _overview(page, result, controls[group])
        _design(page, result, "subheading")
        _pairs(page, result, controls[group], "subheading")
    _repeat(page, first)
    return page.html(_title(first))
