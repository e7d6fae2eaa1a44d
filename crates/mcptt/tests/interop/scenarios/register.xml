<?xml version="1.0" encoding="UTF-8"?>
<!-- Registers [user], as an MCPTT client, at the address where callee.xml then listens. -->
<scenario name="register">
  <send retrans="500"><![CDATA[
    REGISTER sip:[remote_ip]:[remote_port] SIP/2.0
    @register.part
    Content-Length: 0
  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    REGISTER sip:[remote_ip]:[remote_port] SIP/2.0
    @register.part
    [authentication]
    Content-Length: 0
  ]]></send>
  <recv response="200">
    <action>
      <ereg search_in="hdr" header="Contact:" regexp="expires=[1-9]" check_it="true" assign_to="_"/>
    </action>
  </recv>
  <Reference variables="_"/>
</scenario>
