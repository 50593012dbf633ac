#!/bin/sh
# A Dakota analysis driver: driver.sh PARAMETERS RESULTS. It knows nothing of parmin.
set -eu
awk '$2 == "diameter" || $2 == "height" { print $2, $1 }' "$1" | cat tube.dat - > frame.in
awk -f frame.awk frame.in > "$2"
