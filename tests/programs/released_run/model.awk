{ printf "f = %.17g\ng = %.17g\n", $1 * $1, $1 }
