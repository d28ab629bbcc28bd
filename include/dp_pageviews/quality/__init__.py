"""How good a draw is. All of it reads true counts, so its results stay in private/."""
