"""Where to cut and what to try. A wrong guess wastes work, and proves nothing false."""
