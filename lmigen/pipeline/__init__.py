"""The main job. In: a design and its data. Out: a result. Only here do identification and synthesis meet."""
