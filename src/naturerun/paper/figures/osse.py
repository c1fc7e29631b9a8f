"""Figure 1: where a nature run sits in an observing system simulation experiment."""

from matplotlib.figure import Figure

from naturerun.plots.style import COLOURS, new_figure

BOXES = {
    "model": (0.0, 1, "Numerical model\n(coarse output)"),
    "nature": (1.0, 1, "Nature run\n(the fine truth)"),
    "observations": (2.0, 1, "Synthetic\nobservations"),
    "assimilation": (3.0, 1, "Data\nassimilation"),
    "forecasts": (3.0, 0, "Forecasts"),
    "evaluation": (1.0, 0, "Evaluation"),
}
ARROWS = [
    ("model", "nature", "downscale"),
    ("nature", "observations", "add cloud and\nmeasurement error"),
    ("observations", "assimilation", ""),
    ("assimilation", "forecasts", ""),
    ("forecasts", "evaluation", "compare with the truth"),
    ("nature", "evaluation", ""),
]


def plot_osse() -> Figure:
    figure = new_figure(10, 2.6)
    axis = figure.add_subplot(xlim=(-0.35, 3.3), ylim=(-0.3, 1.4))
    axis.set_axis_off()
    patches = {}
    for name, (x, y, text) in BOXES.items():
        own = name == "nature"
        box = {"boxstyle": "round,pad=0.6", "facecolor": COLOURS[0] if own else "0.94", "edgecolor": "0.3"}
        patches[name] = axis.text(
            x, y, text, ha="center", va="center", color="white" if own else "black", bbox=box
        ).get_bbox_patch()
    for source, target, text in ARROWS:
        start, end = BOXES[source][:2], BOXES[target][:2]
        arrow = {"arrowstyle": "-|>", "color": "0.2", "patchA": patches[source], "patchB": patches[target]}
        axis.annotate("", end, start, arrowprops=arrow)
        axis.text(
            (start[0] + end[0]) / 2,
            start[1] + 0.05,
            text,
            ha="center",
            va="bottom",
            fontsize=8,
            style="italic",
        )
    return figure
