"""The live page. It is not called `view`, since that would hide the function of that name."""
