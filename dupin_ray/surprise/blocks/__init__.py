"""The search for blocks that are denser than chance explains. It is a tool that several lenses call."""
