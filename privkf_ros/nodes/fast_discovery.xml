<?xml version="1.0" encoding="UTF-8"?>
<!-- A node that starts with others, or after it was killed, can miss their first announcements,
     and Fast DDS's next comes 3 s later. This shortens the wait. It is
     used only where the user has no profile. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="privkf" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>500000000</nanosec></leaseAnnouncement>
          <initialAnnouncements>
            <count>30</count>
            <period><nanosec>100000000</nanosec></period>
          </initialAnnouncements>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
