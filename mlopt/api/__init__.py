"""The entry points, which join the layers below."""
