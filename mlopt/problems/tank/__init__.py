"""The flow in a stirred tank, behind the `stirrer` problem. `power` is the way in.

docs/how-to/stirrer.md states the model.
"""
