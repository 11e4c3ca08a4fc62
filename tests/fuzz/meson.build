fuzz_targets = {
  'client_requests': ['client_requests.c', '-DFUZZ_RTU=false', support],
  'rtu_requests': ['client_requests.c', '-DFUZZ_RTU=true', support],
  'line_traffic': ['line_traffic.c', [], support],
  'rtu_replies': ['replies.c', '-DFUZZ_FRAMING=FRAMING_RTU', master],
  'ascii_replies': ['replies.c', '-DFUZZ_FRAMING=FRAMING_ASCII', master],
  'mbap_replies': ['replies.c', '-DFUZZ_FRAMING=FRAMING_MBAP', master],
  'config': ['config.c', [], [admin, config]],
  'event_query': ['event_query.c', [], [support, admin]],
  'map': ['map.c', [], support],
  'point_list': ['point_list.c', [], config],
}
if openssl.found()
  fuzz_targets += {'role': ['role.c', [], [server, openssl]]}
endif
if with_mqtt
  fuzz_targets += {
    'mqtt_payloads': ['mqtt_payloads.c', [], mqtt_parts],
    'mqtt_stream': ['mqtt_stream.c', [], mqtt_parts],
  }
endif

# scripts/fuzz sets up a build for libFuzzer. Any other build compiles the targets without linking.
with_fuzzer = get_option('c_args').contains('-fsanitize=fuzzer-no-link')
fuzzers = []
foreach name, parts : fuzz_targets
  fuzzers += build_target(
    name,
    parts[0],
    target_type: with_fuzzer ? 'executable' : 'static_library',
    c_args: parts[1],
    dependencies: parts[2],
    link_args: with_fuzzer ? '-fsanitize=fuzzer' : [],
  )
endforeach
alias_target('fuzzers', fuzzers)
