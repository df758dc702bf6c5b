"""The tests that `make test` leaves to `make test-all`, as patterns of their names.

Each repeats a quick test on more schedulers, models or seeds. Compiling is most of their time.
"""

SLOW = (
    r"intervals_cover\[exact",
    r"agreement_with_the_reference\[(?!.* exact\]|qps-3 diagonal 64 0.75 onoff )",
    r"published_saturation_throughputs\[fifo",
    r"a_function_gets_its_exact_delay_and_capacity",
    r"devices_tiles_and_batched_points_change_nothing\[(?!qps-3\])",
    r"everything_lowers_for_cuda_as_pure_32_bit_code\[(?!(mwm|sw-qps)\])",
    r"64_bit_mode_changes_nothing\[(?!qps-3\])",
    r"the_serenas_carry_a_load_that_islip_cannot\[serena",
    r"a_starved_voq_that_fills_is_unstable",
    r"very_light_voqs_do_not_hold_up_a_healthy_scheduler\[(?!healthy)",
    r"a_fixed_run_that_is_short_beside_its_bursts_warns\[\(10000",
    r"4096_replicas_fit_in_2_gb",
    r"controls_reach_the_same_mean_sooner\[(?!mwm-bernoulli\])",
    r"no_sum_depends_on_chunks_tiles_or_devices\[markov",
    r"the_check_passes\[(?!qps-3|fifo|random_shift|scheduler)",
    r"qps1_keeps_within_its_bounds\[(?!.*-6\])",
    r"a_run_gives_matchings_and_conserves_packets\[(qps-[27]|ilqf|pim|qps-islip|serenade)",
)
