# For `ims-ue daemon`. docs/daemon.md has every key, and `ims-ue daemon --check` checks this file.
version: 1

# Or pcsc, pcsc:READER, or the path of a credentials file.
sim: at:/dev/ttyUSB2

# That of the IMS bearer.
interface: wwan0

# Without this, the P-CSCFs are those that the modem or the SIM knows.
# pcscf: [192.0.2.1]
