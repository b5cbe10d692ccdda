# The traffic stays at its peak rate for the whole run.
- 100%
