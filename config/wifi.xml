<?xml version="1.0" encoding="UTF-8"?>
<!--
  For Fast DDS on Wi-Fi. Name this file in FASTRTPS_DEFAULT_PROFILES_FILE on every computer: see docs/ros.md.
  It has no shared memory, so it also does what udp_only.xml does.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>wifi</transport_id>
      <type>UDPv4</type>
      <!-- A datagram fits in one frame. Lost fragments of larger ones can fill the kernel's buffer for 30 s. -->
      <maxMessageSize>1472</maxMessageSize>
      <!-- When the radio's queue is full, a packet is dropped, and the step goes on. -->
      <non_blocking_send>true</non_blocking_send>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="dcs_ros" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>wifi</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <builtin>
        <!-- Half the usual announcements, and a peer that fades for a while need not be discovered again. -->
        <discovery_config>
          <leaseDuration><sec>60</sec></leaseDuration>
          <leaseAnnouncement><sec>6</sec></leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
