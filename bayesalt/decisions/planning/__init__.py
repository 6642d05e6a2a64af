"""The preposterior planner: the test that is best on average over uncertain planning values."""

from bayesalt.decisions.planning.result import PlanResult
from bayesalt.decisions.planning.spec import Plan
from bayesalt.decisions.planning.verbs import evaluate_plan, optimize_plan

__all__ = ["Plan", "PlanResult", "evaluate_plan", "optimize_plan"]
