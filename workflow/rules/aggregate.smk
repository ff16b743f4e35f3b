# From runs to tables. These outputs keep their names, so a receipt says what they were made from.


# Compare the algorithms with POGD. Reads the suite's runs, and its feeders.
use rule job as summary with:
    input:
        unpack(PLAN.inputs("summary")),
    output:
        "results/plans/suite.json",
        captioned(SUMMARY, "Suite"),
        "results/jobs/summary.receipt.json",
    log:
        "results/logs/summary.log",


# Judge the paper's claims. Reads the runs on its scenario.
use rule job as claims with:
    input:
        unpack(PLAN.inputs("claims")),
    output:
        "results/plans/paper.json",
        captioned(CLAIMS, "Paper"),
        "results/jobs/claims.receipt.json",
    log:
        "results/logs/claims.log",
