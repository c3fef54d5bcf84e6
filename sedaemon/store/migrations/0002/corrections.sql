-- A reading that has been taken out of `readings`. `change` is a decimal: what that did to the
-- later totals. It is null if the reading was only held. `starts` and `ends` are the times of the
-- readings that were on either side of it.
CREATE TABLE withdrawn_readings (
    meter INTEGER NOT NULL REFERENCES meters ON DELETE CASCADE,
    direction TEXT NOT NULL,
    at INTEGER NOT NULL,
    amount TEXT NOT NULL,
    unit TEXT NOT NULL,
    change TEXT,
    starts INTEGER,
    ends INTEGER
);

-- The ledger entries that a correction has given back, and the entry that did so.
CREATE TABLE prepay_refunded (
    entry INTEGER PRIMARY KEY,
    refund INTEGER NOT NULL
);
