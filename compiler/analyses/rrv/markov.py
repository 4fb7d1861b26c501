"""Sources with finitely many states: Markov chains, and independent draws from discrete distributions."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from resilspec.compiler.analyses.draws import chain_of
from resilspec.compiler.analyses.random_variables import RandomVariable
from resilspec.compiler.analyses.rrv import measures, small_chain
from resilspec.compiler.analyses.rrv.question import Question
from resilspec.compiler.derivation import Derivation, Variable
from resilspec.compiler.mathematics.measure import Stage
from resilspec.compiler.nodes import call, field
from resilspec.compiler.resolve.distributions import Distribution
from resilspec.compiler.resolve.processes import Markov
from resilspec.compiler.resolve.scope import Scope
from resilspec.runtime.rrv import chain, markov, pictures

_SHARES = ("reliability", "failure_probability", "failure_entry_probability")
_REDUCTION = (
    "States are taken out one at a time, after Grassmann, Taksar and Heyman (1985). No probability is subtracted "
    "from another, so small ones keep their digits."
)


def derive(scope: Scope, question: Question, sources: Sequence[Markov | Distribution]) -> Derivation:
    drawn = (chain_of(s) if isinstance(s, Markov) else RandomVariable(s.quantity.expr, s.law).drawn() for s in sources)
    variables = sp.Tuple(*drawn)
    found = measures.Process(question, variables).measures()
    chains = [s.node if isinstance(s, Markov) else call(chain.independent, *s.law.parameters) for s in sources]
    whole = chains[0] if len(chains) == 1 else call(chain.together, chains)
    solved = call(markov.long_run, whole, question.criterion)
    is_closed = len(sources) == 1 and small_chain.derived(scope, question, sources[0], variables[0], found, solved)
    for name in (*(() if is_closed else _SHARES), "vulnerability", "mean_severity", "no_failure_probability"):
        if name in found and not any(link.stage is Stage.COMPUTED for link in found[name].links):
            found[name].computed(_REDUCTION, field(solved, name))
    assumptions = [
        f"{s.name} is a Markov chain of {len(s.states)} states in its long-run state. Only one set of its states is "
        "never left, so that it has one stationary law; for a periodic chain, that is the average over a period."
        if isinstance(s, Markov)
        else f"{s.name} is drawn afresh at every step."
        for s in sources
    ]
    return Derivation(
        question.title,
        measures.outputs(found),
        (*assumptions, *["They are independent of one another."] * (len(sources) > 1)),
        tuple(Variable(s.quantity.expr, "its value at a step", s.quantity.unit) for s in sources),
        (call(pictures.expected_lengths, call(markov.passage, whole, question.criterion), question.criterion),),
        points=10 if is_closed else 2,
    )
