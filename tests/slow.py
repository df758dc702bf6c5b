"""The tests that `make test` leaves to `make test-all`, as patterns of their names.

Most repeat a quick test on more schedulers, models or seeds. A few have no quick twin.
"""

SLOW = (
    # Estimation
    r"intervals_cover\[(exact|slow\])",
    r"agreement_with_the_reference\[(?![^:]* exact\]|qps-3 diagonal 64 0.75 onoff )",
    r"pairing_cancels_shared_noise",
    r"controls_reach_the_same_mean_sooner\[(?!mwm-bernoulli\])",
    r"a_starved_voq_that_fills_is_unstable",
    r"very_light_voqs_do_not_hold_up_a_healthy_scheduler\[(?!healthy)",
    r"a_fixed_run_that_is_short_beside_its_bursts_warns\[\(10000",
    # The engine
    r"devices_tiles_and_batched_points_change_nothing",
    r"no_sum_depends_on_chunks_tiles_or_devices\[markov",
    r"everything_lowers_for_cuda_as_pure_32_bit_code\[(?!sw-qps\])",
    r"the_slots_are_one_kernel_that_never_copies_the_queues\[(?!qps-3\])",
    r"64_bit_mode_changes_nothing\[(?!mwm\])",
    r"4096_replicas_fit_in_2_gb",
    # The model
    r"published_saturation_throughputs\[(?!sw-qps)",
    r"the_serenas_carry_a_load_that_islip_cannot",
    r"a_run_gives_matchings_and_conserves_packets\[(?!(qps-3|sw-qps|fifo)\])",
    r"mwm_weighs_as_much_as_scipys_in_every_slot\[mwm-70",
    r"the_calendars_have_a_plain_loops_delay\[sb-qps",
    r"qps1_keeps_within_its_bounds\[(?!bernoulli-6\])",
    r"packet_delays_are_those_of_plain_fifos\[(serena|islip)",
    r"packets_in_are_packets_out_lost_and_waiting\[(islip|drrm)",
    r"a_function_gets_its_exact_delay_and_capacity",
    r"the_check_passes\[(?!qps-3|fifo|random_shift|scheduler)",
    # The first release
    r"a_fixed_run_gives_the_same_numbers\[(?!qps-3 (64|5) |islip 64 |mwm )",
    r"format_1_checkpoints_of_every_kind_go_on\[.*'(islip|independent)'",
    # The docs
    r"examples_run\[(your-scheduler|real-traffic)",
)
