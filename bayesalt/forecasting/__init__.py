"""What a test that is still running will show, under each thing that might be done with it."""

from bayesalt.forecasting.result import Forecast
from bayesalt.forecasting.verbs import forecast

__all__ = ["Forecast", "forecast"]
