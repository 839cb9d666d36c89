"""Sound arithmetic: intervals, linear forms over a region, zonotopes and the tape."""
