import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from resilspec.runtime.charts import Box, Diagram, Layer, Plot
from resilspec.workflows.report.diagrams import branches
from resilspec.workflows.report.figures import _thinned, draw_plot
from resilspec.workflows.report.markup import number, with_error
from resilspec.workflows.study.folder import Folder


def texts_of(image):
    return {text.text for text in ElementTree.fromstring(base64.b64decode(image)).findall(".//{*}text")}


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (0.123456, "0.1235"),
        (-1.22284e-5, "−1.223×10⁻⁵"),
        (0.99999987, "0.99999987"),
        (123456.7, "123,457"),
        (999.97, "1,000"),
        (2e12, "2×10¹²"),
        (0.0, "0"),
        (float("inf"), "–"),
    ],
)
def test_numbers_have_sensible_digits(value, shown):
    assert number(value) == shown


def test_an_error_limits_the_digits():
    assert with_error(0.612345, 0.0123) == "0.612 ± 0.012"
    assert with_error(0.612345, 1e-12) == "0.6123"
    assert with_error(0.9999912, 3e-6) == "0.999991 ± 0.000003"
    assert with_error(0.857, 7.8e-4) == "0.8570 ± 0.0008"
    assert with_error(1.2345e-7, 4.2e-9) == "1.23×10⁻⁷ ± 4×10⁻⁹"


@pytest.mark.parametrize("x", [np.arange(1.0, 6.0), np.arange("2001", "2006", dtype="datetime64[Y]")])
def test_every_style_is_drawn_with_its_label_as_written(x):
    y = np.array([1, 2, np.nan, 4, np.inf])
    labels = {
        style: f"_{style} $a^{{$ <b>&" for style in ("line", "dashed", "heavy", "steps", "points", "bars", "band")
    }
    plot = Plot("", "$x$", "y", tuple(Layer(label, x, y, style, y + 1) for style, label in labels.items()))
    assert {*labels.values(), "$x$"} <= texts_of(draw_plot(plot).image)
    assert draw_plot(plot) == draw_plot(plot)


def test_a_plot_of_nothing_is_still_a_figure():
    x = np.array([1.0, 2.0])
    for y in (x * 0, x * np.nan):
        assert "y" in texts_of(draw_plot(Plot("", "x", "y", (Layer("", x, y),), True, True), ["a", "b"]).image)


def test_a_long_record_keeps_its_extremes_and_gaps():
    y = np.random.default_rng(0).normal(size=100_001)
    y[777] = np.nan
    thin = _thinned(Layer("", np.arange(y.size), y))
    assert thin.y.size <= 2010
    assert {777, np.nanargmax(y), np.nanargmin(y)} <= set(thin.x)


def test_a_shared_branch_is_opened_once():
    top = branches(Diagram("", (Box("top", "", (1, 2)), Box("left", "", (2,)), Box("shared", "", (3,)), Box("leaf"))))
    left, shared = top.children
    assert (left.children[0].is_repeat, left.children[0].children) == (True, [])
    assert [leaf.label for leaf in shared.children] == ["leaf"]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", {"probability", "density (1/h)", "recovery rate (1/h)"}),
        ("sweep: {found: [0.1, 1, 10]}", {"found (1/h)", "t = 24 h"}),
        ("sweep: {found: [1, 2, 3], mended: {from: 1, to: 2, count: 300}}", {"mended (1/h)", "found = 3 /h"}),
        ("scenarios: {slow: {found: 0.01}, fast: {found: 1}}", {"slow", "fast", "t (h)"}),
        ("samples: 64", {"nominal", "share of the samples (%)"}),
    ],
)
def test_each_design_has_its_figures(project, keys, expected):
    project.experiments(f"a: {{spec: chain.yaml, outputs: [recovery.probability, recovery.most_likely_time], {keys}}}")
    assert not project.compute(stages=("compile", "tables", "section"))
    html = Folder(project.out).stamp(project.plan().tasks["section", "a"])["html"]
    assert expected <= set().union(*map(texts_of, re.findall('base64,(.*?)"', html)))
