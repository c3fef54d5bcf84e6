-- Schema 1 kept a change of supply for a sleeping source meter as a frame on its mirror. The frame
-- is dropped, and the supply counts as not relayed, so that it is worked out when the meter wakes.
CREATE TEMP TABLE source_orders AS
SELECT mirror_commands.id, named_values.name
FROM mirror_commands
JOIN mirrors ON mirrors.endpoint = mirror_commands.mirror
JOIN meters ON json_extract(meters.json, '$.eui64') = mirrors.eui64
    AND json_extract(meters.json, '$.endpoint') = json_extract(mirrors.json, '$.meter_endpoint')
JOIN named_values ON named_values.name = 'metering/' || meters.name || '/supply'
-- The ESI's own Change Supply, of the Metering cluster.
WHERE mirror_commands.eui64 IS NULL AND cluster = 0x0702 AND command = 0x0B AND NOT delivered;

UPDATE named_values SET json = json_set(json, '$.changes', json_extract(json, '$.changes') + 1)
WHERE name IN (SELECT name FROM source_orders);
DELETE FROM mirror_commands WHERE id IN (SELECT id FROM source_orders);
DROP TABLE source_orders;

-- A hold left the supply ordered as armed (1), whether or not the meter had been cut. Where the
-- source has not been told, it is asked first, so that a supply that is on is not armed.
UPDATE named_values
SET json = json_set(json, '$.cut', 'unconfirmed', '$.relayed', json_extract(json, '$.changes'))
WHERE name IN (
    SELECT 'metering/' || name || '/supply' FROM meters WHERE json_extract(json, '$.eui64') NOTNULL
)
AND json_extract(json, '$.ordered') = 1
AND json_extract(json, '$.changes') != json_extract(json, '$.relayed');
