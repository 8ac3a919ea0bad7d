"""Analysis of a result's closed loop: responses, margins and steps over the set of plants."""
