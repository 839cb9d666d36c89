"""The stop of a base that moves alike from every pose, without zonotopes. See `tube`."""
