"""Networks: EPANET files, the kind `supply`, and `served` in a risk."""

import base64
import warnings
from itertools import product
from math import exp, prod

import pytest
from scipy.integrate import quad
from scipy.stats import binom, lognorm

from resilspec.compiler import InputError, ModelWarning, load
from resilspec.compiler.compiled import Compiled
from resilspec.compiler.read.epanet import read_epanet
from resilspec.compiler.verdicts import Status
from resilspec.runtime.errors import Source
from resilspec.runtime.networks import service
from resilspec.workflows.report.maps import draw_map

pytestmark = pytest.mark.filterwarnings("ignore::resilspec.compiler.ModelWarning")

TOWN = """[TITLE]
A town; with a comment
[Junctions]
 Höhe 10 4 day
 "low road" 5 99
 1 5 2
 spring 0 -3
[RESERVOIRS]
 lake 50
[TANKS]
 tower 40 1 0 5 10
[PIPES]
 1 lake Höhe 1000 300 100 0 Open
 twin lake Höhe 2000 150 100 CV
 down Höhe "low road" 500 150 100 0 Closed
 spur 1 spring 100 100 100
 riser tower spring 100 100 100
[pumps]
 ~@Pump-1 "low road" 1 HEAD 1
[DEMANDS]
 "low road" 1 day ; homes
 "low road" 6
[PATTERNS]
 day 1 2
 1 7
 day 3
 usual 0.5
[OPTIONS]
 units lps
 Pattern usual
[COORDINATES]
 lake 0 0
 Höhe 1 0
 "low road" 1 1
 1 2 1
[END]
[PIPES]
 no such pipe
"""
FROM_FILE = """
parameters: {breaks: 0.1}
networks:
  town:
    file: town.inp
    sources: lake
    pipe_failure_probability: 1 - exp(-breaks * town.length / (1 km) * (2 if town.diameter < 8 inch else 1))
    links: {"~@Pump-1": {fails: 0.25}}
analyses: {s: {kind: supply, of: town}}
"""


def warned(model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        model.evaluate()
    return "\n".join(str(warning.message) for warning in caught)


def statuses(audit):
    return {part.verdict.status for analysis in audit.analyses for part in (*analysis.steps, *analysis.outputs)}


def over_states(chances):
    for state in product((False, True), repeat=len(chances)):
        yield prod(q if holds else 1 - q for q, holds in zip(chances, state, strict=True)), state


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\n"), ("cp1252", "\r\n"), ("utf-16", "\r")])
def test_a_file_is_read_as_epanet_reads_it(encoding, end):
    layout = read_epanet(Source("town.inp"), (TOWN.replace("\n", end) + "\0\0\x1a").encode(encoding))
    assert layout.demands == {"Höhe": 8, "low road": 5, "1": 1, "spring": -1.5}
    assert layout.links["down"] == (("Höhe", "low road"), (500, 150))
    assert layout.links["~@Pump-1"].size is None
    assert layout.is_metric
    assert len(layout.links) == 6


def test_the_usual_pattern_is_number_one_if_there_is_one():
    def demand(text):
        return read_epanet(Source("town.inp"), text.encode()).demands["1"]

    assert demand(TOWN.replace(" Pattern usual", "")) == 14
    assert demand(TOWN.replace(" Pattern usual", " Pattern none")) == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("spur 1 spring", "spur 1 sprint", "town.inp:16:9: the node 'sprint' is not declared; did you mean 'spring'"),
        (" tower 40", " lake 40", "town.inp:11:2: the node 'lake' is declared twice: first on line 9"),
        ("~@Pump-1", "twin", "town.inp:19:2: the link 'twin' is declared twice"),
        ("4 day", "4 night", "town.inp:4:12: the pattern 'night' is not declared"),
        ("1000 300", "1,000 300", "town.inp:13:14: a length must be a number"),
        ("1000 300", "1000 0", "town.inp:13:19: a pipe's length and diameter must be above 0"),
        ("spur 1 spring 100 100 100", "spur 1", "town.inp:16:2: this line needs an ID and two nodes"),
        ("spur 1 spring", "spur 1 1", "starts and ends at the same node"),
        ("units lps", "units pints", "'pints' is not one of"),
        ("[Junctions]", "", r"has no \[JUNCTIONS\]"),
    ],
)
def test_a_fault_in_a_file_is_located(old, new, message):
    with pytest.raises(InputError, match=message):
        read_epanet(Source("town.inp"), TOWN.replace(old, new).encode())


def test_supply_from_a_file_follows_the_parameters_and_the_file(tmp_path, write_spec, audit_of):
    (tmp_path / "town.inp").write_text(TOWN, encoding="utf-8")
    path = write_spec(FROM_FILE)
    model = load(path)

    def by_hand(breaks):
        high = 1 - (1 - exp(-breaks)) * (1 - exp(-4 * breaks))
        return {"Höhe": high, "low road": high * exp(-breaks), "1": high * exp(-breaks) * 0.75}

    found = model.evaluate()["s"]
    assert found["connected"] == pytest.approx(by_hand(0.1), rel=1e-13)
    assert found["link_importance"]["~@Pump-1"] == pytest.approx(by_hand(0.1)["low road"] / 14, rel=1e-13)
    assert found["link_importance"]["riser"] == 0
    assert model.function("s.connected")(breaks=[0, 2])["1"] == pytest.approx([0.75, by_hand(2)["1"]], rel=1e-13)
    with pytest.raises(InputError, match=r"spec.yaml:7:.*must be from 0 to 1"):
        model.function("s.served")(breaks=-1)
    assert [line.rpartition(": ")[2] for line in warned(model).splitlines()] == ["spring", "down", "twin"]
    assert statuses(audit_of(path)) == {Status.DEFINITION, Status.CHECKED}

    links, nodes, drawn = Compiled(path).charts({})["s"]
    assert (links.names[0], nodes.names[0]) == ("down", "1")
    assert ">down<" in base64.b64decode(draw_map(drawn).image).decode()

    (tmp_path / "town.inp").write_text(TOWN.replace("lps", "GPM"), encoding="utf-8")
    assert load(path).evaluate()["s"]["connected"]["Höhe"] == pytest.approx(
        1 - (1 - exp(-0.03048)) * (1 - exp(-0.06096))
    )
    assert "tanks count as sources" in warned(load(write_spec(FROM_FILE.replace("    sources: lake\n", ""))))


SHARED = """
time_unit: day
distributions: {wear: {weibull: {shape: 2, scale: 10}}}
events:
  grid: {rate: 0.1, repair_time: 2}
  standby: {probability: 0.3}
  motor: {duration: wear}
  first: {rate: 0.2}
  second: {rate: 0.2}
event_chains: {both: {events: [first, second], clocks: sequential}}
gates: {dark: {all: [grid, standby]}, stopped: {any: [grid, motor]}}
networks:
  town:
    sources: [river, well]
    demands: {a: 3 L/s, b: 0.002 m^3/s, nobody: 0, island: 1 L/s}
    links:
      east: {between: [river, a], fails: stopped}
      west: {between: [well, b], fails: dark}
      tie: {between: [a, b], fails: 0.5 / week}
      old: {between: [well, a], fails: both}
      leak: {between: [river, b], fails: 1 - 0.02 * t}
analyses: {s: {kind: supply, of: town, time: 5}}
"""


def test_links_share_events_of_any_law(model_of, audit_of, monkeypatch):
    chances = [(1 - exp(-3)) / 6, 0.3, 1 - exp(-0.25), 1 - exp(-2.5 / 7), 1 - 2 * exp(-1), 0.9]

    def served(forced=None):
        total = 0
        for weight, (grid, standby, motor, tie, old, leak) in over_states(chances):
            a, b = not ((grid or motor) if forced is None else forced) or not old, not (grid and standby and leak)
            total += weight * (3 * (a or (b and not tie)) + 2 * (b or (a and not tie))) / 6
        return total

    model = model_of(SHARED)
    found = model.evaluate()["s"]
    assert found["served"] == pytest.approx(served(), rel=1e-10)
    assert found["link_importance"]["east"] == pytest.approx(served(False) - served(True), rel=1e-10)
    assert list(found["connected"]) == ["a", "b", "island"]
    assert "even when all links work: island" in warned(model)
    assert not statuses(audit_of(SHARED)) & {Status.FAILED, Status.UNCHECKED}
    monkeypatch.setattr(service, "is_exact", lambda *_: False)
    assert model.function("s.served")() == pytest.approx(served(), abs=8e-4)


def test_a_link_may_hang_on_a_large_gate_or_never_fail(model_of):
    events = {f"e{i}": {"probability": 0.1} for i in range(30)}
    text = f"""
    events: {events}
    gates: {{down: {{at_least: 4, of: {list(events)}}}}}
    networks: {{line: {{sources: a, demands: {{a: 1, b: 3}}, links: {{x: {{between: [a, b], fails: down}}}}}}}}
    analyses: {{s: {{kind: supply, of: line}}}}
    """
    assert model_of(text).evaluate()["s"]["served"] == pytest.approx(1 - 0.75 * binom.sf(3, 30, 0.1), rel=1e-12)
    sure = model_of(text.replace(", fails: down", ""))
    assert sure.evaluate()["s"] == {"served": 1, "connected": {"a": 1, "b": 1}}
    assert "no link of 'line' can fail" in warned(sure)


def grid_spec(tmp_path, side, rest="analyses: {s: {kind: supply, of: town}}", chance="0.03"):
    pairs = [(k, k + 1) for k in range(1, side**2) if k % side] + [(k, k + side) for k in range(1, side**2 - side + 1)]
    lines = ["[JUNCTIONS]", *(f"{k} 0 {k % 3}" for k in range(1, side**2 + 1)), "[PIPES]"]
    (tmp_path / "grid.inp").write_text("\n".join([*lines, *(f"{a}-{b} {a} {b}" for a, b in pairs)]))
    return f"networks: {{town: {{file: grid.inp, sources: [1, {side}], pipe_failure_probability: {chance}}}}}\n{rest}"


def test_a_wide_network_is_sampled_says_so_and_is_audited(tmp_path, model_of, audit_of):
    text = grid_spec(tmp_path, 15, chance="0.05")
    assert "sampled until" in warned(model_of(text))
    assert statuses(audit_of(text)) == {Status.DEFINITION, Status.CHECKED}


@pytest.mark.parametrize("side", [2, 5])
def test_the_audit_finds_a_wrong_kernel(side, tmp_path, audit_of, monkeypatch):
    solved = service._solved
    monkeypatch.setattr(service, "_solved", lambda *given: solved(*given) * (0.9 if side > 2 else 1 - 1e-9))
    outputs = audit_of(grid_spec(tmp_path, side, chance="0.2")).analyses[0].outputs
    assert [output.verdict.status for output in outputs] == [Status.FAILED] * 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", time: 5", "", "so give 'time'"),
        ("time: 5", "time: 60", "the probability that 'leak' fails must be from 0 to 1, but is -0.2"),
        ("0.5 / week", "1.5", "spec.yaml:19:37: the probability that 'tie' fails must be from 0 to 1"),
        ("0.5 / week", "-1 / week", "the rate at which 'tie' fails cannot be negative"),
        ("fails: dark", "fails: darc", "did you mean 'dark'"),
        ("fails: dark", "fails: first", "the order of 'both' ties its events together"),
        ("[river, well]", "[river, wall]", "'wall' is not a node of 'town'"),
        ("between: [a, b], ", "", "'tie' needs its two nodes"),
        ("[a, b], fails", "[a, a], fails", "starts and ends at the same node"),
        ("a: 3 L/s", "a: -3 L/s", "the demand of 'a' cannot be negative"),
        ("    sources: [river, well]\n", "", "needs a 'file', or else"),
        ("{kind: supply, of: town, time: 5}", "{kind: value, of: town.served}", "only within an analysis of kind risk"),
    ],
)
def test_bad_networks_are_refused(old, new, message, refusal):
    assert message in refusal(SHARED.replace(old, new))


QUAKE = """
time_unit: yr
distributions: {shaking: {lognormal: {median: 0.15, log_sd: 0.7}}}
hazards: {quake: {rate: 0.5, intensity: shaking}}
"""
SHAKEN = f"""{QUAKE}
fragilities: {{station: {{intensity: quake, states: {{out: {{median: 0.4, log_sd: 0.5, loss: 20}}}}}}}}
events: {{standby: {{probability: 0.25}}}}
gates: {{dark: {{all: [station.out, standby]}}}}
networks:
  town:
    sources: [river, well]
    demands: {{a: 3, b: 2}}
    links:
      east: {{between: [river, a], fails: station.out}}
      west: {{between: [well, b], fails: dark}}
      tie: {{between: [a, b], fails: 1 - exp(-2 * quake)}}
failure_sets: {{crisis: town.served < 50%}}
analyses:
  linear: {{kind: risk, hazard: quake, loss: (5 + station.loss) * (1 - town.served), return_periods: [50, 500]}}
  curved: {{kind: risk, hazard: quake, loss: quake * (1 - town.served)^2, failure: crisis}}
"""


def a_year_of(in_strike):
    return 0.5 * quad(lambda x: in_strike(x) * lognorm.pdf(x, 0.7, scale=0.15), 0, 60, points=[0.1, 1], epsrel=1e-11)[0]


def test_a_network_fails_with_its_pumps_in_one_strike(model_of, audit_of):
    def yearly(value):
        def in_strike(x):
            states = over_states([lognorm.cdf(x, 0.5, scale=0.4), 0.25, 1 - exp(-2 * x)])
            return sum(w * value(x, out, out * (1 if standby else 0.6 * tie)) for w, (out, standby, tie) in states)

        return a_year_of(in_strike)

    found = model_of(SHAKEN).evaluate()
    assert found["linear"]["expected_annual_loss"] == pytest.approx(yearly(lambda x, out, lost: 25 * lost), rel=1e-9)
    assert found["curved"]["expected_annual_loss"] == pytest.approx(yearly(lambda x, out, lost: x * lost**2), rel=1e-9)
    assert found["curved"]["annual_failures"] == pytest.approx(yearly(lambda x, out, lost: lost > 0.5), rel=1e-9)
    assert yearly(lambda x, out, lost: lost == 1) < 1 / 50 < 1 - exp(-yearly(lambda x, out, lost: lost > 0))
    assert found["linear"]["loss_at_return_period"] == [15, 25]
    assert not statuses(audit_of(SHAKEN.replace(", return_periods: [50, 500]", ""))) & {Status.FAILED, Status.UNCHECKED}


def test_a_large_network_in_a_risk_is_the_integral_of_its_supply(tmp_path, model_of, audit_of, refusal):
    fixed = model_of("parameters: {x: 0}\n" + grid_spec(tmp_path, 4, chance="1 - exp(-x)")).function("s.served")
    risk = "analyses: {r: {kind: risk, hazard: quake, loss: 1 - town.served}}"
    text = QUAKE + grid_spec(tmp_path, 4, risk, "1 - exp(-quake)")
    found = model_of(text).evaluate()["r"]["expected_annual_loss"]
    assert found == pytest.approx(a_year_of(lambda x: 1 - fixed(x=x)), rel=1e-9)
    assert "from 0 to 1" in refusal(text.replace("1 - exp(-quake)", "quake"))
    assert not statuses(audit_of(text)) & {Status.FAILED, Status.UNCHECKED}


def test_a_loss_that_needs_the_distribution_of_a_large_network_is_sampled(write_spec):
    """Sixteen demands on pipes of their own from one pump, so that the number cut off is binomial."""
    links = {f"p{i}": {"between": ["hub", f"n{i}"], "fails": "1 - exp(-quake)"} for i in range(16)}
    links["pump"], demands = {"between": ["well", "hub"], "fails": "power"}, {f"n{i}": 1 for i in range(16)}
    text = f"""{QUAKE}
events: {{power: {{probability: 0.02}}}}
networks: {{town: {{sources: well, demands: {demands}, links: {links}}}}}
failure_sets: {{crisis: town.served <= 75%}}
analyses: {{r: {{kind: risk, hazard: quake, failure: crisis, loss: 16 * (1 - town.served), return_periods: 20}}}}
"""

    def above(count):
        return a_year_of(lambda x: 0.02 + 0.98 * binom.sf(count, 16, 1 - exp(-x)))

    found = Compiled(write_spec(text)).program.evaluate({})
    results, errors = found.results["r"], found.standard_errors["r"]
    assert 0 < errors["annual_failures"] < 1e-3
    assert results["annual_failures"] == pytest.approx(above(3), abs=4 * errors["annual_failures"])
    assert results["expected_annual_loss"] == pytest.approx(a_year_of(lambda x: 16 * (1 - 0.98 * exp(-x))), rel=1e-9)
    least = next(count for count in range(17) if 1 - exp(-above(count)) <= 1 / 20)
    assert results["loss_at_return_period"] == pytest.approx(least, rel=1e-5)
