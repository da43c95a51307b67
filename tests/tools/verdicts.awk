# Turns one program's TAP output into lines that begin with ok, FAIL or SKIP.
# Variables: label, the program's name; status, its exit status.

/^1\.\.[0-9]+/ {
    planned += substr($1, 4)
    next
}

/^(not )?ok [0-9]+/ {
    verdict = tolower($0) ~ /# skip/ ? "SKIP" : /^ok/ ? "ok" : "FAIL"
    sub(/^(not )?ok [0-9]+ (- )?/, "")
    printf "%-5s %s: %s\n", verdict, label, $0
    count[verdict]++
    ran++
    next
}

# cmocka's closing line for a group repeats what is known.
/^# (not )?ok - / { next }

{ remarks = remarks "      " $0 "\n" }

END {
    if (ran != planned || (status != 0 && !count["FAIL"])) {
        printf "FAIL  %s: exit status %d after %d of %d tests\n", label, status, ran, planned
        count["FAIL"]++
    }
    if (count["FAIL"])
        printf "%s", remarks
}
