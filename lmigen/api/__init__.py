"""The function behind each command. `public.py` lists what `lmigen` offers."""
