"""What the journal's lines hold about residuals, beside the loss that is among the values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from parmin.coordinator.journal.packing import packed, unpacked
from parmin.problem.arrays import Array
from parmin.problem.evaluation import Block, Evaluation, Layout
from parmin.problem.loss import Loss
from parmin.problem.returned import output_name


def layout_members(layout: Layout) -> dict[str, Any]:
    members: dict[str, Any] = {"ineq": layout.ineq_blocks, "eq": layout.eq_blocks}
    if layout.residual_blocks:
        members |= {"residuals": layout.residual_blocks, "loss": layout.loss}
    return members | ({"objectives": layout.objectives} if layout.objectives else {})


def parse_layout(record: Mapping[str, Any]) -> Layout:
    ineq, eq, residuals = (
        tuple(Block(str(name), int(size)) for name, size in blocks)
        for blocks in (record["ineq"], record["eq"], record.get("residuals", ()))
    )
    objectives = tuple(map(str, record.get("objectives", ())))
    return Layout(ineq, eq, residuals, Loss(record.get("loss", Loss.SQUARES)), objectives)


def residual_members(evaluation: Evaluation) -> dict[str, Any]:
    """The residuals are left out if they stand among the named outputs."""
    if evaluation.residuals is None:
        return {}
    members: dict[str, Any] = {"addend": evaluation.addend} if evaluation.addend else {}
    named = _among_outputs(evaluation)
    if named is None or not np.array_equal(named, evaluation.residuals):
        members["residuals"] = packed(evaluation.residuals)
    if evaluation.residual_jacobian is not None:
        members["residual_jacobian"] = packed(evaluation.residual_jacobian)
    return members


def with_residuals(evaluation: Evaluation, record: Mapping[str, Any]) -> Evaluation:
    if not evaluation.layout.residual_blocks:
        return evaluation
    named = None if "residuals" in record else _among_outputs(evaluation)
    jacobian = record.get("residual_jacobian")
    return replace(
        evaluation,
        residuals=unpacked(record["residuals"]) if named is None else named,
        addend=float(record.get("addend", 0.0)),
        residual_jacobian=None if jacobian is None else unpacked(jacobian),
    )


def _among_outputs(evaluation: Evaluation) -> Array | None:
    given = evaluation.outputs.given
    names = [output_name("residuals", block.name) for block in evaluation.layout.residual_blocks]
    if not all(name in given for name in names):
        return None
    return np.concatenate([given[name].ravel() for name in names])
