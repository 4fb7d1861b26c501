"""The stages, in order."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from resilspec.compiler.analyses import KINDS
from resilspec.compiler.emit import emit
from resilspec.compiler.lower.program import Lowered, lower, lower_charts
from resilspec.compiler.read.document import read_document
from resilspec.compiler.read.includes import included_files
from resilspec.compiler.resolve.scope import Scope, resolved
from resilspec.compiler.schema.spec import validated_spec
from resilspec.compiler.stages import stage
from resilspec.runtime.errors import InputError, Problem, Source

_RECURSION_LIMIT = 12_000


@contextmanager
def deep_recursion(source: Source) -> Iterator[None]:
    """Room for references and expressions as deep as the limits allow."""
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, _RECURSION_LIMIT))
    try:
        yield
    except RecursionError:
        raise InputError(source.at(1), "the spec's expressions, written out in full, are nested too deeply") from None
    finally:
        sys.setrecursionlimit(usual)


def derive(source: Source) -> Scope:
    """Returns the spec with every name resolved and every analysis derived. Raises with all of its faults."""
    name, problems = source.path.name, list[Problem]()
    with deep_recursion(source):
        with stage("read", name):
            document = read_document(source, problems)
            included = included_files(source, document, problems)
        with stage("schema", name):
            spec = validated_spec(source, document, KINDS, problems, included)
        with stage("resolve and derive", name):
            return resolved(spec)


def lowered(scope: Scope) -> Lowered:
    with deep_recursion(scope.spec.source), stage("lower", scope.spec.source.path.name):
        return lower(scope)


def module_text(module: Lowered) -> str:
    with deep_recursion(source := module.module.scope.spec.source), stage("emit", source.path.name):
        return emit(module)


def charts_text(scope: Scope) -> str:
    with deep_recursion(scope.spec.source), stage("charts", scope.spec.source.path.name):
        return emit(lower_charts(scope))
