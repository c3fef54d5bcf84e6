"""Switches for the behaviour that the vendors' documents leave open.

A host should work, or stop clearly, either way.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Quirks:
    """The switches of a virtual stick.

    Each default is the likelier behaviour. A comment says what holds if its field is true.
    """

    # Timing
    # Each boot, computation, time-out and serial transfer takes from 1 to this many times its real
    # time, by the simulator's seed.
    slowness: float = 1

    # Link keys
    # Stock firmware flags an imported key as authorized.
    host_keys_authorized: bool = True
    # Stock firmware encrypts data with such a key.
    host_keys_encrypt: bool = True
    # Firmware with CBKE does both too.
    cbke_firmware_authorizes_imports: bool = False
    # importKey of the Trust Center link key needs no reset.
    trust_center_key_applies_at_once: bool = True
    # An allowed request for a partner key is answered.
    brokers_partner_keys: bool = True
    # A stick with EmberZNet 9 that joins another negotiates a link key with it (Zigbee R23).
    negotiates_with_r23_peers: bool = True

    # Rejoining and swap-out
    # A rejoining device tries the hash of its link key by itself.
    tries_hashed_key: bool = True
    # Stock firmware then flags the hash as authorized.
    hashed_key_stays_authorized: bool = True
    # Leaving a network erases its key.
    leaving_clears_network_key: bool = False
    # A frame under a newer network key starts an unsecured rejoin.
    rejoins_on_unknown_network_key: bool = True
    # A router whose rejoin fails comes up on its old network.
    router_resumes_after_failed_rejoin: bool = False
    # Every key switch zeroes the NWK counter, not only one above 2³¹.
    key_switch_resets_counter: bool = False
    # A Trust Center can address removeDevice to itself.
    removes_own_child: bool = True
    # Resuming and joining need the network's stack profile to be configured.
    strict_stack_profile: bool = False

    # Messages
    # Messages for an endpoint that was not added reach the host.
    delivers_to_unknown_endpoints: bool = True
    # End Device Bind reaches the host as an unsupported request.
    passes_end_device_bind: bool = True
    # The stack acknowledges the repeat of a message that the host did not acknowledge.
    acknowledges_duplicates: bool = False
    # The policy by which the host acknowledges messages can be set.
    takes_host_acknowledgements: bool = True
    # Under that policy, sendReply is not refused.
    sends_host_acknowledgements: bool = True
    # The ZDO flags by which the host answers for endpoints and bindings can be set.
    passes_endpoint_and_bind_requests: bool = True
    # The configuration values, values and policies that the firmware does not know, by their names
    # in ezsp/configuration.py.
    unknown_settings: frozenset[str] = frozenset()

    # EZSP framing
    # From EZSP 14, the status of invalidCommand is one byte, not four.
    one_byte_invalid_command: bool = False
    # incomingMessageHandler ends with the source route overhead.
    incoming_message_extra_byte: bool = True
    # A response that overtakes callbacks says so in its frame control.
    flags_pending_callbacks: bool = True

    # XBee: firmware and commands
    # If false, a plain Zigbee load: VR 2xA7, ZS=0, NI, and no certificate, key establishment or
    # frame 24.
    xbee_smart_energy: bool = True
    # (HV, VR) to report instead. A Series 2 PRO (HV 1Axx, 1Exx) lacks channels 25 and 26. An S2C
    # (HV 21xx, 22xx, 2Dxx, 2Exx, 30xx) knows CE, and from VR 5123 sends to a short address alone.
    xbee_versions: tuple[int, int] | None = None
    # BD exists.
    xbee_knows_bd: bool = True
    # CE and EE can be read.
    xbee_knows_ce: bool = False
    xbee_knows_ee: bool = False
    # IN takes an install code and sets KY.
    xbee_knows_in: bool = False
    # ZU and ZT can be read.
    xbee_shows_certificate: bool = False
    # VC is 1 only if the three parts fit each other and the module's address.
    xbee_verifies_certificate: bool = False
    # From FR to the reset.
    xbee_reset_seconds: float = 2
    # DTR holds the sleep pin low. If false, an end device with SM=1 never wakes.
    xbee_sleep_pin_wired: bool = True
    # Discovery, retries and broadcasts hold up every frame from the host, AT commands too.
    xbee_sending_holds_up_commands: bool = True
    # CB4 does RE too.
    xbee_cb4_restores_defaults: bool = False
    # NR1 makes the other modules leave; if false it is refused.
    xbee_nr1_resets_others: bool = True

    # XBee: what the host is told
    # If false, FR is reported like any watchdog reset.
    xbee_joined_status_after_fr: bool = True
    # Status 03 also marks the start of a rejoin.
    xbee_reports_rejoin_as_leaving: bool = True
    # Status 07 follows a switch of the network key.
    xbee_reports_key_update: bool = True
    # Status 1C or 16 follows a partner key.
    xbee_reports_partner_keys: bool = False
    # AI can be AB, AC, AD and FF; if false, 27 and 21 stand in.
    xbee_detailed_join_status: bool = True
    # AI is 31 to 3B after a failure; if false it stays 30.
    xbee_detailed_cbke_status: bool = True
    # A5 is parent, short, long, status; if false, long, short, parent, status.
    xbee_join_notice_starts_with_parent: bool = True
    # If false, the short address in A2 is FFFE.
    xbee_authenticated_has_address: bool = True

    # XBee: keys
    # The table outlasts a reset.
    xbee_key_table_persists: bool = True
    # The table outlasts the network.
    xbee_keeps_keys_on_leaving: bool = False
    # Frame 24 overwrites a negotiated key.
    xbee_registration_replaces_key: bool = True
    # In A4.
    xbee_table_full_status: int = 0xB4
    # If false, data under an install code's key is delivered as encrypted.
    xbee_drops_data_under_given_key: bool = True
    # A coordinator that boots with another NK than it was last given forms anew.
    xbee_unsaved_nk_reforms: bool = True
    # A failure counts as a failed join.
    xbee_leaves_after_failed_cbke: bool = False
    # A joiner lets the Trust Center start key establishment.
    xbee_joiner_answers_cbke: bool = True
    # The host gets a copy of what the module's cluster receives.
    xbee_passes_cbke_frames: bool = False

    # XBee: messages
    # NP. Above 128 it raises the payload limit.
    xbee_np: int = 128
    # Encryption takes 9 bytes from that limit.
    xbee_encryption_shortens_messages: bool = False
    # Options 01 and 40 of frame 11 work.
    xbee_obeys_transmit_options: bool = True
    # Frame 91 has option 40.
    xbee_flags_end_devices: bool = True
    # 8B can say 01, 26, 2D, 32 and 75; if false, 21 stands in.
    xbee_detailed_delivery_status: bool = True
    # In 8B, for encryption before key establishment.
    xbee_unauthorized_status: int = 0xBB
    # A failed 8B repeats the requested address; if false it has FFFD.
    xbee_failure_names_address: bool = True
    # A broadcast that no router hears fails with 26.
    xbee_reports_unrelayed_broadcast: bool = False
    # A ZDO request to the module itself works; if false it fails with 23.
    xbee_answers_own_zdo: bool = True
    # Frame 21 with an ID gets an 8B.
    xbee_answers_source_route: bool = False
    # If false, frame 21 without relays clears the route.
    xbee_discards_empty_route: bool = True
    # Bytes in each serial buffer, and transmissions under way.
    xbee_buffer_size: int = 256
    xbee_transmissions: int = 4
