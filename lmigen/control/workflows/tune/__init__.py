"""In: a log, or the user's own controller. Out: a tracking design with its result, or a verdict on that controller."""
