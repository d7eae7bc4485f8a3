"""From a fit to an action: forecasts, maintenance plans and sensitivities."""
