/*
 * A capture file. Wireshark decodes Modbus unasked only on TCP port 502, so whatever the line's
 * framing, each frame appears as Modbus/TCP between two made-up hosts.
 */
#pragma once

#include <mbgate/modbus/framing.h>

#include <stdio.h>

struct pcap {
    FILE *file;
    uint32_t sent[2]; /* TCP bytes so far: from the gateway, and from the device */
};

/* "-" is stdout. All of these return false with errno set. The file is whole after each call. */
bool pcap_open(struct pcap *pcap, const char *path);
bool pcap_add_frame(struct pcap *pcap, double time, bool from_device, const struct frame *frame);
/* Bytes that are no valid reply become a UDP datagram to the discard port. */
bool pcap_add_noise(struct pcap *pcap, double time, const uint8_t *bytes, size_t length);
bool pcap_close(struct pcap *pcap);
