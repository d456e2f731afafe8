"""The folder that holds a result whole or not at all."""
