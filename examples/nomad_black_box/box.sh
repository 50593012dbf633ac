#!/bin/sh
# A NOMAD black box: box.sh POINT. It knows nothing of parmin.
# An open crate of length, width and height must hold 4 cubic metres, and be at most 1.6 m wide.
# It prints six digits, as C++ does: a constraint, the area, the girth, and another constraint.
awk '{ print 4 - $1 * $2 * $3, $1 * $2 + 2 * $3 * ($1 + $2), 2 * ($2 + $3), $2 - 1.6 }' "$1"
