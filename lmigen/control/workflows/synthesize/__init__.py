"""The main job, from a design and its data to a result. Only here do identification and synthesis meet."""
