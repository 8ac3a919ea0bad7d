"""Loop tuning: the least error after a load step, within a peak sensitivity that holds for the whole set of plants.

`robust_loop` evaluates a controller, `families` parametrises the controllers, `search` optimises over a family, and
`certification` certifies what was found. `overshoot` then chooses the weights of `setpoints`, outside the feedback.
"""
