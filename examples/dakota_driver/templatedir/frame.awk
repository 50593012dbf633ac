# Two steel tubes lean together and carry a load at their apex. Units: mm, N, MPa, kg.
{ given[$1] = $2 }
END {
    pi = atan2(0, -1)
    diameter = given["diameter"]
    wall = given["wall"]
    tube = sqrt(given["half_span"] ^ 2 + given["height"] ^ 2)
    area = pi * diameter * wall
    stress = given["load"] * tube / (2 * given["height"] * area)
    euler = pi ^ 2 * given["modulus"] * (diameter ^ 2 + wall ^ 2) / (8 * tube ^ 2)
    printf "%.15e mass\n", 2 * given["density"] * area * tube
    printf "%.15e stress\n", stress
    printf "%.15e buckling\n", stress / euler
}
