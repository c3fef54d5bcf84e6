title: "Chapter 5: the profile"
rows:
- clause: "5.2"
  rule: Stack profile 1 or 2
  tests: [test_the_stick_is_given_the_profiles_parameters]
- clause: "5.2"
  rule: Application link keys
  tests: [test_a_new_link_key_works_only_when_both_have_it]
- clause: 5.2, 5.3.8
  rule: Fragmentation, with a window of 1 and 50 ms between blocks
  tests:
  - test_every_size_arrives_once_and_whole_in_both_directions
  - test_the_stick_is_given_the_profiles_parameters
  - test_the_blocks_of_a_message_go_one_at_a_time_and_50_ms_apart
- clause: 5.2.1
  rule: A sleepy device polls its parent
  tests: [test_a_child_that_polls_every_five_seconds_gets_each_frame_once]
- clause: 5.2.3
  rule: The Trust Center is an ESI and the coordinator
  tests: [test_the_stick_is_given_the_profiles_parameters]
- clause: 5.3.1, 5.5.5.1
  rule: A new device scans all channels, and backs out of a network whose key it cannot get
  tests: [test_a_device_passes_a_wrong_network_announces_itself_and_ignores_a_plain_leave]
- clause: 5.3.2, 5.4.1, 5.5.2
  rule: Three scans, then ever fewer, down to one an hour. A user can start them again
  tests:
  - test_the_schedules_keep_to_the_limits_of_the_standard
  - test_joining_backs_off_and_the_button_hastens_it
- clause: 5.3.3, 5.13.1
  rule: The network key goes only to registered devices, under their own key
  tests: [test_wrong_install_code, test_well_known_key]
- clause: 5.3.4, 5.3.5, 5.3.7
  rule: Link status, retries and acknowledgement times of the stack profile
  limit: The firmware sets them.
- clause: 5.3.6
  rule: A concentrator's radius is 11
  tests: [test_the_stick_is_given_the_profiles_parameters]
  limit: An XBee keeps its own.
- clause: 5.3.8
  rule: A message fits its receiver's transfer size
  tests: [test_text_is_cut_between_characters_to_the_peers_size, test_attributes_are_read_and_discovered]
- clause: 5.3.8
  rule: The transfer size is 128 by default
  unmet: We assume that of peers, but state 512 ourselves on EZSP. Set `network.max_transfer` to 128.
- clause: 5.3.9, 6.2
  rule: The coordinator manages End Device Bind, within 60 s
  tests: [test_end_device_bind_toggles_a_binding_and_times_out_alone]
  limit: Firmware may refuse the request itself.
- clause: "5.4"
  rule: Membership and keys outlast a power cut
  tests: [test_the_network_and_its_keys_outlast_a_power_cut_of_hosts_and_sticks]
- clause: 5.4.1, 5.4.7.3
  rule: A device joins under a key that was given out of band, then does CBKE
  tests:
  - test_display_joins_establishes_a_key_and_is_served
  - test_the_key_is_on_disk_and_in_the_stick_before_it_is_confirmed
- clause: 5.4.1
  rule: Joining is opened for 254 s at most at a time
  tests: [test_a_window_is_rebroadcast_within_254_seconds_and_then_closes]
- clause: 5.4.2.1, 5.4.4
  rule: A device that missed the network key rejoins for it, while joining is closed
  tests: [test_a_sleeping_device_that_missed_two_key_updates_returns]
  limit: An XBee rejoins when it sees fit.
- clause: 5.4.2.2
  rule: The Trust Center lets only authorized devices rejoin
  tests: [test_a_removed_device_misses_the_new_key_and_cannot_return]
  limit: An XBee broadcasts the next network key, so a removed device in range can read it.
- clause: 5.4.2.2.2, 5.4.7.2
  rule: A device and its key can be removed
  tests: [test_removal_puts_routers_and_end_devices_off_the_network]
  limit: An XBee has no Remove Device command. It sends a ZDO leave request, which a router may refuse.
- clause: 5.4.2.2.3.1, 5.4.2.2.3.4, 5.5.5.3
  rule: An encrypted keep-alive every 5 to 20 minutes, and a search after three failures
  tests:
  - test_a_load_controller_follows_a_three_day_outage
  - test_the_trust_center_is_searched_for_after_three_failed_keep_alives
  limit: An XBee cannot be told to search.
- clause: 5.4.2.2.3.2, 5.4.2.2.3.6
  rule: The backup holds each key's hash, and follows each CBKE
  tests:
  - test_it_holds_the_hash_of_the_standards_example_and_no_other_key
  - test_the_backup_follows_every_change_and_never_overwrites_another_networks
  limit: An XBee never shows a key, so it has no swap-out.
- clause: 5.4.2.2.3.5
  rule: A replacement keeps the extended PAN id. Devices rejoin under the hash and repeat CBKE
  tests: [test_twelve_devices_return_after_a_swap_out]
- clause: 5.4.2.2.3.5
  rule: The hash is not an authorized key
  tests: [test_the_hash_of_a_key_carries_no_data]
- clause: 5.4.2.2.3.5
  rule: A device goes back to its network if CBKE with the replacement fails
  tests: [test_a_device_leaves_a_replacement_that_has_only_the_backup]
- clause: 5.4.3
  rule: The Trust Center keeps the key of a device that leaves
  tests: [test_rejoins_and_a_leave_keep_the_key_and_are_audited]
- clause: 5.4.4
  rule: The network key changes periodically, and the switch waits for its delivery
  tests: [test_keys_are_renewed_by_age, test_the_stick_is_given_the_profiles_parameters]
- clause: 5.4.5
  rule: A stale key carries commands but no data
  tests: [test_a_stale_key_carries_the_network_key_but_no_data]
  limit: An XBee cannot mark a key stale.
- clause: 5.4.5, 5.8.4
  rule: Data under a stale key is dropped, and the Trust Center starts CBKE
  tests: [test_a_frame_under_a_stale_key_is_dropped_and_starts_a_renewal]
- clause: 5.4.5.1, 5.5.5.2
  rule: A client discovers its servers and binds to them
  tests: [test_a_display_asks_for_a_binding_to_prices_events_and_messages]
- clause: 5.4.5.1, 5.5.5.2
  rule: An ESI notes the interest of a device that has no binding
  tests:
  - test_a_device_that_never_binds_is_bound_by_the_esi
  - test_a_second_esi_binds_a_device_that_has_not_bound
- clause: 5.4.6, 5.13.2
  rule: All clusters but five need a link key. Without it the answer is FAILURE
  tests:
  - test_every_cluster_but_five_needs_a_link_key
  - test_unencrypted_request_fails_except_on_the_open_clusters
  - test_unencrypted_request_fails_after_key_establishment_too
- clause: 5.4.6
  rule: An encrypted request to any of the five gets an encrypted answer
  tests: [test_each_open_cluster_answers_with_the_security_of_the_request]
- clause: 5.4.7.1
  rule: A device leaves after UNKNOWN_ISSUER
  tests: [test_foreign_ca_is_refused_and_the_device_leaves]
- clause: 5.4.7.2, 5.13.3.1
  rule: No data is sent, taken or acknowledged under a preconfigured key
  tests:
  - test_nothing_is_sent_under_the_install_code_key
  - test_install_code_key_is_neither_acknowledged_nor_answered
  limit: An XBee acknowledges by itself, and EZSP firmware may acknowledge a repeat.
- clause: 5.4.7.2
  rule: The open clusters answer before CBKE. Alarms does so with a refusal (5.11)
  tests: [test_each_open_cluster_answers_a_device_without_an_authorized_key]
- clause: 5.4.7.3
  rule: Key Establishment is found by Match Descriptor
  tests:
  - test_a_new_device_finds_key_establishment_by_a_unicast_match_descriptor
  - test_zdo_describes_the_esi_and_keeps_bindings
  - test_a_display_on_the_other_radio_gets_prices_and_no_key_is_logged
- clause: 5.4.7.4, 5.13.1
  rule: The Trust Center hands out partner keys, to authorized devices only
  tests:
  - test_two_displays_talk_under_a_partner_key
  - test_a_stranger_out_of_earshot_gets_a_partner_key_but_no_exchange
  limit: EZSP has one switch for all pairs, so they pause while any device is unauthorized. An XBee cannot ask for one, and decides for itself as Trust Center.
- clause: 5.4.7.4
  rule: CBKE between two joined devices ends with NO_RESOURCES
  tests: [test_a_stranger_out_of_earshot_gets_a_partner_key_but_no_exchange]
- clause: 5.4.8.1
  rule: Install codes have four lengths and a CRC, and are hashed to a key
  tests: [test_all_four_lengths, test_a_refusal_names_its_cause]
- clause: 5.4.8.2
  rule: Both suites are implemented
  tests: [test_display_joins_establishes_a_key_and_is_served, test_a_stick_agrees_with_the_host_in_both_roles]
  limit: An XBee has suite 1 only, so it cannot conform.
- clause: 5.5.1
  rule: A coordinator forms its network by itself
  tests: [test_the_network_is_formed_once_on_a_preferred_channel]
- clause: 5.5.5.1, C.3.1.2.3.4.2
  rule: At most ten exchanges come before a pause of 15 minutes, and none within the peer's wait time
  tests:
  - test_key_establishment_pauses_after_nine_tries_and_the_device_stays
  - test_the_schedules_keep_to_the_limits_of_the_standard
- clause: 5.5.5.1
  rule: A device with a key leaves only when it is properly told to
  tests:
  - test_a_load_controller_follows_a_three_day_outage
  - test_a_device_passes_a_wrong_network_announces_itself_and_ignores_a_plain_leave
  limit: An end device's firmware may obey a plain ZDO leave request.
- clause: 5.5.5.1
  rule: A device that has left goes back to its install code
  tests: [test_rejoins_and_a_leave_keep_the_key_and_are_audited]
- clause: 5.5.5.2, 6.3
  rule: Each commodity has its own endpoint, and a client tells them apart
  tests: [test_export_is_the_generation_price_and_each_commodity_is_apart]
- clause: 5.5.5.2, 5.7.2.3, 5.12.1.1
  rule: Discovery is repeated within 3 to 24 hours, and the time is read then
  tests: [test_discovery_and_the_time_are_repeated_once_a_day]
- clause: 5.5.5.2
  rule: Discovery is repeated after a recovery
  tests: [test_a_load_controller_follows_a_three_day_outage]
- clause: 5.5.5.4
  rule: Recovery rejoins with the network key and then without it, on any channel
  tests:
  - test_a_secure_rejoin_is_tried_before_a_trust_center_rejoin
  - test_an_end_device_joins_through_a_router_and_outlives_it
  - test_devices_follow_a_new_key_and_channel_even_if_they_were_off
  unmet: A router scans first, and rejoins only on a channel where it hears its network, so that it goes on routing while the Trust Center is off.
  limit: An XBee router that has missed a move needs `reset`.
- clause: 5.5.5.4
  rule: A device keeps its network meanwhile, tries hourly after four failures, and stops when the ESI is back
  tests: [test_a_load_controller_follows_a_three_day_outage]
- clause: 5.5.5.5
  rule: An ESI holds five devices with all their bindings
  tests: [test_five_devices_join_and_bind_to_every_smart_energy_cluster_of_an_esi]
  limit: Some EZSP firmware has a smaller key table. `doctor` says so.
- clause: 5.5.5.5
  rule: No device is removed unasked, even to make room
  tests:
  - test_no_device_is_removed_unless_the_operator_has_asked_for_it
  - test_a_thirteenth_device_is_refused_and_nobody_is_evicted
- clause: 5.5.5.5
  rule: A device without CBKE is removed only after an hour, and then leaves
  tests:
  - test_a_device_that_never_finishes_cbke_is_evicted_only_after_an_hour
  - test_removal_within_the_first_hour_cannot_be_configured
- clause: 5.4.5.1, 5.5.5.2, 5.6
  rule: With `mdu.enabled`, a device asks for its home's devices at discovery, and keeps to those
  tests:
  - test_an_apartment_has_its_mirror_credit_and_messages_to_itself
  - test_a_meter_keeps_to_its_home_even_if_a_stranger_has_a_key
- clause: 5.7.2.1
  rule: A device finds every ESI and binds to it
  tests: [test_a_second_esi_is_obeyed_and_gives_the_time_while_the_first_has_none]
  unmet: Only to those in `network.esis`. Otherwise any device could call itself an ESI and shed loads.
- clause: 5.7.2.2
  rule: Time comes from the server of the highest rank
  tests: [test_time_sources_are_ranked]
- clause: 5.7.2.4
  rule: A server without the time gives invalid values
  tests: [test_an_unset_clock_is_served_as_invalid_and_the_device_asks_again]
- clause: 5.7.2.4
  rule: A client on an interim source checks every 15 minutes, and switches back
  tests: [test_a_second_esi_is_obeyed_and_gives_the_time_while_the_first_has_none]
- clause: 5.7.2.5
  rule: Each ESI that sent an event gets its reports, and repeats are ignored
  tests: [test_each_esi_that_sent_an_event_hears_of_it]
- clause: 5.8.2
  rule: At most one broadcast a second
  tests: [test_broadcasts_of_every_kind_are_a_second_apart, test_broadcasts_wait_their_turn]
  limit: The stick's own broadcasts, such as route requests, are not counted, nor are inter-PAN frames, which nobody relays.
- clause: "5.11"
  rule: Attributes are reported. The minimum interval is at least 1 s, and the maximum is 0, or at least 60 s and above the minimum
  tests:
  - test_the_minimum_reporting_interval_is_at_least_a_second
  - test_reports_follow_their_configuration_across_a_restart
  - test_a_minimum_interval_is_kept_below_the_maximum
- clause: "5.11"
  rule: Errors get the ZCL's statuses
  tests:
  - test_default_responses_follow_5_11
  - test_attributes_are_read_and_discovered
  - test_an_apartment_has_its_mirror_credit_and_messages_to_itself
- clause: 5.12.1.2
  rule: Every reply has its request's sequence number
  tests: [test_default_responses_follow_5_11, test_scheduled_prices_are_selected_by_their_end]
- clause: 5.13.1, 5.13.3.2
  rule: A device of another profile gets unicast network keys, and rejoins under its install code
  tests: [test_a_device_of_another_profile_stays_or_goes_by_policy]
- clause: 5.13.2
  rule: Frames of another profile are dropped
  tests: [test_another_profile_is_dropped]
