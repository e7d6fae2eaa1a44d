<?xml version="1.0" encoding="UTF-8"?>
<!-- A user joins a chat group, stays, and leaves. The fields: user, group, two ports, and login. -->
<scenario name="join">
  <send retrans="500" start_rtd="1"><![CDATA[
    INVITE sip:[field1]@bench.example SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]-1
    Max-Forwards: 70
    From: <sip:[field0]@bench.example>;tag=[call_number]
    To: <sip:[field1]@bench.example>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[field0]@[local_ip]:[local_port]>;+g.3gpp.mcptt
    Content-Type: multipart/mixed;boundary=next
    Content-Length: [len]

    --next
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [field2] RTP/AVP 96
    a=rtpmap:96 AMR-WB/16000
    m=application [field3] udp MCPTT
    a=fmtp:MCPTT mc_queueing

    --next
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <session-type>chat</session-type>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:[field1]@bench.example</mcpttURI></mcptt-request-uri>
    </mcptt-Params></mcpttinfo>
    --next--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="401" auth="true"/>
  <send><![CDATA[
    ACK sip:[field1]@bench.example SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]-1
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    INVITE sip:[field1]@bench.example SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]-2
    Max-Forwards: 70
    From: <sip:[field0]@bench.example>;tag=[call_number]
    To: <sip:[field1]@bench.example>
    Call-ID: [call_id]
    CSeq: 2 INVITE
    Contact: <sip:[field0]@[local_ip]:[local_port]>;+g.3gpp.mcptt
    [field4]
    Content-Type: multipart/mixed;boundary=next
    Content-Length: [len]

    --next
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=audio [field2] RTP/AVP 96
    a=rtpmap:96 AMR-WB/16000
    m=application [field3] udp MCPTT
    a=fmtp:MCPTT mc_queueing

    --next
    Content-Type: application/vnd.3gpp.mcptt-info+xml

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
    <session-type>chat</session-type>
    <mcptt-request-uri type="Normal"><mcpttURI>sip:[field1]@bench.example</mcpttURI></mcptt-request-uri>
    </mcptt-Params></mcpttinfo>
    --next--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true" rtd="1"/>
  <send><![CDATA[
    ACK [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]-ack
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 2 ACK
    Content-Length: 0
  ]]></send>
  <pause/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]-3
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 3 BYE
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
</scenario>
