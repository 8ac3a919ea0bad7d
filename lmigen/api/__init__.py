"""The front door: the function behind each command. `public.py` lists what `lmigen` offers."""
