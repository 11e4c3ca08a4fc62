#include "pcap.h"

#include <math.h>
#include <netinet/ip.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <string.h>

#define MAGIC 0xA1B2C3D4
#define LINKTYPE_RAW 101
#define GATEWAY_PORT 49152
#define DISCARD_PORT 9
#define PAYLOAD_MAX 4096

/* 192.0.2.1 and 192.0.2.2, which are reserved for documentation. */
static const uint32_t hosts[] = {0xC0000201, 0xC0000202};

struct packet {
    struct iphdr ip;
    uint8_t body[sizeof(struct tcphdr) + PAYLOAD_MAX];
};

bool pcap_open(struct pcap *pcap, const char *path)
{
    const struct {
        uint32_t magic;
        uint16_t major, minor;
        uint32_t zone, accuracy, longest, link_type;
    } header = {MAGIC, 2, 4, 0, 0, UINT16_MAX, LINKTYPE_RAW};
    *pcap = (struct pcap){strcmp(path, "-") == 0 ? stdout : fopen(path, "we")};
    return pcap->file && fwrite(&header, sizeof header, 1, pcap->file) == 1 &&
           fflush(pcap->file) == 0;
}

bool pcap_close(struct pcap *pcap)
{
    return !pcap->file || pcap->file == stdout || fclose(pcap->file) == 0;
}

static uint16_t internet_checksum(uint32_t sum, const void *data, size_t length)
{
    const uint8_t *bytes = data;
    for (size_t i = 0; i < length; i++)
        sum += i % 2 ? bytes[i] : (uint32_t)bytes[i] << 8;
    while (sum >> 16)
        sum = (sum & 0xFFFF) + (sum >> 16);
    return htons((uint16_t)~sum);
}

static bool add_packet(struct pcap *pcap, double time, struct packet *packet, bool from_device,
                       uint8_t protocol, size_t body_length)
{
    uint32_t length = (uint32_t)(sizeof packet->ip + body_length);
    packet->ip = (struct iphdr){
        .version = IPVERSION,
        .ihl = sizeof packet->ip / 4,
        .tot_len = htons((uint16_t)length),
        .ttl = IPDEFTTL,
        .protocol = protocol,
        .saddr = htonl(hosts[from_device]),
        .daddr = htonl(hosts[!from_device]),
    };
    packet->ip.check = internet_checksum(0, &packet->ip, sizeof packet->ip);
    long long microseconds = llround(time * 1e6);
    uint32_t record[] = {(uint32_t)(microseconds / 1000000), (uint32_t)(microseconds % 1000000),
                         length, length};
    return fwrite(record, sizeof record, 1, pcap->file) == 1 &&
           fwrite(packet, length, 1, pcap->file) == 1 && fflush(pcap->file) == 0;
}

bool pcap_add_frame(struct pcap *pcap, double time, bool from_device, const struct frame *frame)
{
    static const uint16_t ports[] = {GATEWAY_PORT, MODBUS_TCP_DEFAULT_PORT};
    struct packet packet;
    struct tcphdr tcp = {
        .th_sport = htons(ports[from_device]),
        .th_dport = htons(ports[!from_device]),
        .th_seq = htonl(1 + pcap->sent[from_device]),
        .th_ack = htonl(1 + pcap->sent[!from_device]),
        .th_off = sizeof tcp / 4,
        .th_flags = TH_ACK | TH_PUSH,
        .th_win = htons(UINT16_MAX),
    };
    size_t payload = frame_encode(FRAMING_MBAP, frame, packet.body + sizeof tcp);
    size_t length = sizeof tcp + payload;
    uint32_t pseudo_header = (hosts[0] >> 16) + (hosts[0] & 0xFFFF) + (hosts[1] >> 16) +
                             (hosts[1] & 0xFFFF) + IPPROTO_TCP + (uint32_t)length;
    memcpy(packet.body, &tcp, sizeof tcp);
    tcp.th_sum = internet_checksum(pseudo_header, packet.body, length);
    memcpy(packet.body, &tcp, sizeof tcp);
    pcap->sent[from_device] += (uint32_t)payload;
    return add_packet(pcap, time, &packet, from_device, IPPROTO_TCP, length);
}

bool pcap_add_noise(struct pcap *pcap, double time, const uint8_t *bytes, size_t length)
{
    struct packet packet;
    size_t payload = length < PAYLOAD_MAX ? length : PAYLOAD_MAX;
    struct udphdr udp = {
        .uh_sport = htons(GATEWAY_PORT),
        .uh_dport = htons(DISCARD_PORT),
        .uh_ulen = htons((uint16_t)(sizeof udp + payload)),
    };
    memcpy(packet.body, &udp, sizeof udp);
    memcpy(packet.body + sizeof udp, bytes, payload);
    return add_packet(pcap, time, &packet, true, IPPROTO_UDP, sizeof udp + payload);
}
