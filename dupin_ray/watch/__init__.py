"""Following a folder: new files go into a live graph, and each answer into a folder of its own."""
