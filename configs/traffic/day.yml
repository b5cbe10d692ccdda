# One day, starting and ending at night, in ten equal steps. Huin et al. 2018 use five traffic
# levels on a daily curve, but do not list them. These five lie on a sinusoid from 30% to 100% of
# the peak.
[30%, 43.4%, 65%, 86.6%, 100%, 100%, 86.6%, 65%, 43.4%, 30%]
