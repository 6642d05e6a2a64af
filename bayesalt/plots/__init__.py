"""Pictures of fits, plans and simulations.

Each function takes a result and an optional `ax`, and returns the Matplotlib axes it drew on.
"""

__all__: list[str] = []
