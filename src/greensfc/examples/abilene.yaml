# Abilene, the former backbone of Internet2. Cities and links follow the Internet Topology Zoo
# (Knight et al., 2011; CC BY 4.0). A link's delay is its great-circle length at 200 km/ms.
# Functions, servers and flows are invented.
version: 1
name: abilene

nodes:
  - {id: Seattle, lat: 47.61, lon: -122.33}
  - {id: Sunnyvale, lat: 37.37, lon: -122.04}
  - {id: LosAngeles, lat: 34.05, lon: -118.24}
  - {id: Denver, lat: 39.74, lon: -104.98}
  - {id: KansasCity, lat: 39.1, lon: -94.58}
  - {id: Houston, lat: 29.76, lon: -95.36}
  - {id: Chicago, lat: 41.85, lon: -87.65}
  - {id: Indianapolis, lat: 39.77, lon: -86.16}
  - {id: Atlanta, lat: 33.75, lon: -84.39}
  - {id: Washington, lat: 38.9, lon: -77.04}
  - {id: NewYork, lat: 40.71, lon: -74.01}

# Each link has its full capacity in both directions.
links:
  - {source: Seattle, target: Sunnyvale, capacity_mbps: 10000, delay_ms: 5.7}
  - {source: Seattle, target: Denver, capacity_mbps: 10000, delay_ms: 8.2}
  - {source: Sunnyvale, target: LosAngeles, capacity_mbps: 10000, delay_ms: 2.5}
  - {source: Sunnyvale, target: Denver, capacity_mbps: 10000, delay_ms: 7.5}
  - {source: LosAngeles, target: Houston, capacity_mbps: 10000, delay_ms: 11.0}
  - {source: Denver, target: KansasCity, capacity_mbps: 10000, delay_ms: 4.5}
  - {source: KansasCity, target: Houston, capacity_mbps: 10000, delay_ms: 5.2}
  - {source: KansasCity, target: Indianapolis, capacity_mbps: 10000, delay_ms: 3.6}
  - {source: Houston, target: Atlanta, capacity_mbps: 10000, delay_ms: 5.6}
  - {source: Indianapolis, target: Chicago, capacity_mbps: 10000, delay_ms: 1.3}
  - {source: Indianapolis, target: Atlanta, capacity_mbps: 10000, delay_ms: 3.4}
  - {source: Chicago, target: NewYork, capacity_mbps: 10000, delay_ms: 5.7}
  - {source: Atlanta, target: Washington, capacity_mbps: 10000, delay_ms: 4.4}
  - {source: Washington, target: NewYork, capacity_mbps: 10000, delay_ms: 1.6}

# Cores for each Mbit/s, and the time that a packet spends inside.
functions:
  - {id: firewall, cpu_per_mbps: 0.002, delay_ms: 0.1}
  - {id: nat, cpu_per_mbps: 0.001, delay_ms: 0.05}
  - {id: ids, cpu_per_mbps: 0.008, delay_ms: 0.4}
  - {id: cache, cpu_per_mbps: 0.003, delay_ms: 0.2}
  - {id: vpn, cpu_per_mbps: 0.005, delay_ms: 0.3}

# `functions` is what runs there today. A long-term plan may choose any kinds, up to `slots` of them.
servers:
  - {id: sea-1, node: Seattle, cpu: 16, idle_w: 90, active_w: 150, peak_w: 250,
     slots: 3, functions: [firewall, nat, vpn]}
  - {id: snv-1, node: Sunnyvale, cpu: 32, idle_w: 140, active_w: 220, peak_w: 420,
     slots: 4, functions: [firewall, nat, ids, cache]}
  - {id: lax-1, node: LosAngeles, cpu: 16, idle_w: 90, active_w: 150, peak_w: 250,
     slots: 3, functions: [firewall, nat, cache]}
  - {id: den-1, node: Denver, cpu: 16, idle_w: 90, active_w: 150, peak_w: 250,
     slots: 3, functions: [firewall, ids, vpn]}
  - {id: kcy-1, node: KansasCity, cpu: 32, idle_w: 140, active_w: 220, peak_w: 420,
     slots: 4, functions: [firewall, ids, cache, vpn]}
  - {id: hou-1, node: Houston, cpu: 16, idle_w: 90, active_w: 150, peak_w: 250,
     slots: 3, functions: [firewall, nat, cache]}
  - {id: chi-1, node: Chicago, cpu: 32, idle_w: 140, active_w: 220, peak_w: 420,
     slots: 4, functions: [firewall, nat, ids, vpn]}
  - {id: ind-1, node: Indianapolis, cpu: 16, idle_w: 90, active_w: 150, peak_w: 250,
     slots: 3, functions: [firewall, ids, cache]}
  - {id: atl-1, node: Atlanta, cpu: 16, idle_w: 90, active_w: 150, peak_w: 250,
     slots: 3, functions: [firewall, nat, cache]}
  - {id: was-1, node: Washington, cpu: 16, idle_w: 90, active_w: 150, peak_w: 250,
     slots: 3, functions: [firewall, ids, vpn]}
  - {id: nyc-1, node: NewYork, cpu: 32, idle_w: 140, active_w: 220, peak_w: 420,
     slots: 4, functions: [firewall, nat, ids, cache]}

flows:
  - {id: voice-sea-lax, source: Seattle, target: LosAngeles, rate_mbps: 120,
     chain: [firewall, nat], max_delay_ms: 14, priority: 3}
  - {id: voice-nyc-atl, source: NewYork, target: Atlanta, rate_mbps: 150,
     chain: [firewall, nat], max_delay_ms: 12, priority: 3}
  - {id: voice-chi-was, source: Chicago, target: Washington, rate_mbps: 90,
     chain: [firewall, nat], max_delay_ms: 12, priority: 3}
  - {id: voice-hou-den, source: Houston, target: Denver, rate_mbps: 60,
     chain: [firewall, nat], max_delay_ms: 16, priority: 3}
  - {id: voice-snv-nyc, source: Sunnyvale, target: NewYork, rate_mbps: 110,
     chain: [firewall, nat], max_delay_ms: 30, priority: 3}
  - {id: web-nyc-lax, source: NewYork, target: LosAngeles, rate_mbps: 600,
     chain: [firewall, ids, nat], max_delay_ms: 45}
  - {id: web-chi-hou, source: Chicago, target: Houston, rate_mbps: 450,
     chain: [firewall, ids, nat], max_delay_ms: 35}
  - {id: web-sea-was, source: Seattle, target: Washington, rate_mbps: 380,
     chain: [firewall, ids, nat], max_delay_ms: 45}
  - {id: web-atl-snv, source: Atlanta, target: Sunnyvale, rate_mbps: 420,
     chain: [firewall, ids, nat], max_delay_ms: 45}
  - {id: web-den-nyc, source: Denver, target: NewYork, rate_mbps: 300,
     chain: [firewall, ids, nat], max_delay_ms: 40}
  - {id: web-ind-sea, source: Indianapolis, target: Seattle, rate_mbps: 240,
     chain: [firewall, ids, nat], max_delay_ms: 40}
  - {id: video-lax-chi, source: LosAngeles, target: Chicago, rate_mbps: 1500,
     chain: [firewall, cache], max_delay_ms: 40}
  - {id: video-nyc-hou, source: NewYork, target: Houston, rate_mbps: 1200,
     chain: [firewall, cache], max_delay_ms: 40}
  - {id: video-snv-den, source: Sunnyvale, target: Denver, rate_mbps: 900,
     chain: [firewall, cache], max_delay_ms: 35}
  - {id: video-was-kcy, source: Washington, target: KansasCity, rate_mbps: 800,
     chain: [firewall, cache], max_delay_ms: 35}
  - {id: video-atl-sea, source: Atlanta, target: Seattle, rate_mbps: 700,
     chain: [firewall, cache], max_delay_ms: 50}
  - {id: office-was-den, source: Washington, target: Denver, rate_mbps: 250,
     chain: [vpn, firewall, ids], max_delay_ms: 40}
  - {id: office-kcy-nyc, source: KansasCity, target: NewYork, rate_mbps: 180,
     chain: [vpn, firewall, ids], max_delay_ms: 35}
  - {id: office-hou-snv, source: Houston, target: Sunnyvale, rate_mbps: 220,
     chain: [vpn, firewall, ids], max_delay_ms: 45}
  # No delay bound, and any order will do.
  - {id: backup-chi-snv, source: Chicago, target: Sunnyvale, rate_mbps: 1000,
     chain: [vpn, firewall], ordered: false}

policy: {max_link_utilization: 0.8, max_server_utilization: 0.9}
