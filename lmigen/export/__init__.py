"""What leaves lmigen: reports, controllers in C and for other tools, and packages that solve on their own."""
