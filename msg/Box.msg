# lower[i] <= state i <= upper[i] from start to end, in seconds after the tube's stamp.
# In discrete time, start equals end.
float64 start
float64 end
float64[] lower
float64[] upper
