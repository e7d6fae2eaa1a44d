<?xml version="1.0" encoding="UTF-8"?>
<!-- The least that a server can be asked: one transaction, with no login and no call. -->
<scenario name="options">
  <send retrans="500" start_rtd="1"><![CDATA[
    OPTIONS sip:[remote_ip]:[remote_port] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]
    Max-Forwards: 70
    From: <sip:probe@bench.example>;tag=[call_number]
    To: <sip:[remote_ip]:[remote_port]>
    Call-ID: [call_id]
    CSeq: 1 OPTIONS
    Content-Length: 0
  ]]></send>
  <recv response="200" rtd="1"/>
</scenario>
