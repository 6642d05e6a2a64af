"""The preposterior planner: the test that is best on average over uncertain planning values."""

from bayesalt.planning.demonstration_result import Demonstration
from bayesalt.planning.result import PlanResult
from bayesalt.planning.spec import Plan
from bayesalt.planning.verbs import evaluate_plan, optimize_plan

__all__ = ["Demonstration", "Plan", "PlanResult", "evaluate_plan", "optimize_plan"]
