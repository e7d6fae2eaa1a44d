<?xml version="1.0" encoding="UTF-8"?>
<!-- A multi-talker chat group: up to three members talk at once. -->
<group xmlns="urn:oma:xml:poc:list-service"
       xmlns:gi="urn:3gpp:ns:mcpttGroupInfo:1.0"
       xmlns:floor="urn:mcptt:group:1">
  <list-service uri="sip:rescue@fire.example">
    <display-name>Rope rescue</display-name>
    <list>
      <entry uri="sip:engine7@fire.example"><gi:multi-talker-allowed/></entry>
      <entry uri="sip:medic2@fire.example"><gi:multi-talker-allowed/></entry>
      <entry uri="sip:ladder3@fire.example"><gi:multi-talker-allowed/></entry>
      <entry uri="sip:chief@fire.example"><gi:multi-talker-allowed/></entry>
    </list>
    <gi:multi-talker-control>true</gi:multi-talker-control>
    <floor:max-talkers>3</floor:max-talkers>
  </list-service>
</group>
